// However a connection ends, its earlier commands are answered and no other client notices.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { command } from '../../src/resp/encode.js';
import { Connection, ErrorReply } from '../support/connection.js';
import { configFor, openProxy, testProxy, type TestProxy } from '../support/proxy.js';

let fleet: Fleet;
let proxy: TestProxy;

beforeAll(async () => {
  fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0 });
  proxy = await openProxy(configFor(fleet));
});

afterAll(async () => {
  await proxy?.close();
  await fleet?.stop();
});

async function repliesUntilClosed(client: Connection) {
  await client.closed;
  const replies = [];
  for (;;) {
    const reply = await client.next().catch(() => undefined);
    if (reply === undefined) return replies;
    replies.push(reply);
  }
}

function freeze(shard: number) {
  const node = fleet.shards[shard]!.nodes[0]!;
  node.freeze();
  onTestFinished(() => node.thaw());
  return node;
}

describe('a protocol error', () => {
  it('comes after the earlier replies, and closes that connection alone', async () => {
    const [client, other] = [await proxy.connect(), await proxy.connect()];
    const [slow, fast] = [proxy.keyOn(0, 'error'), proxy.keyOn(1, 'error')];
    const node = freeze(0);
    client.socket.write(`INCR ${slow}\r\nINCR ${fast}\r\n*1\r\n$x\r\nINCR ${fast}\r\n`);
    await expect.poll(() => other.call('GET', fast)).toBe('1');
    node.thaw();
    expect(await repliesUntilClosed(client)).toStrictEqual([
      1,
      1,
      new ErrorReply('ERR Protocol error: invalid bulk length'),
    ]);
    expect(await other.call('MGET', slow, fast)).toEqual(['1', '1']);
  });

  it('discards an open transaction', async () => {
    const client = await proxy.connect();
    client.socket.write('MULTI\r\nSET unfinished 1\r\n"\r\nEXEC\r\n');
    expect(await repliesUntilClosed(client)).toHaveLength(3);
    expect(await (await proxy.connect()).call('GET', 'unfinished')).toBeNull();
  });
});

describe('a client that closes its sending side', () => {
  it.each([1, 10_000])('gets the replies to all %i commands', async (count) => {
    const client = await proxy.connect();
    client.socket.end(`INCR half:${count}\r\n`.repeat(count));
    const expected = Array.from({ length: count }, (_, n) => n + 1);
    expect(await repliesUntilClosed(client)).toEqual(expected);
  });

  it('gets the replies to commands that wait behind SELECT', async () => {
    const client = await proxy.connect();
    client.socket.end('SET waits 0\r\nSELECT 1\r\nGET waits\r\nSELECT 0\r\nGET waits\r\n');
    expect(await repliesUntilClosed(client)).toEqual(['OK', 'OK', null, 'OK', '0']);
  });

  it('gets replies larger than any buffer', async () => {
    const client = await proxy.connect();
    await client.call('SETRANGE', 'large', 4_000_000 - 1, 'x');
    client.socket.end('GET large\r\n'.repeat(4));
    const lengths = (await repliesUntilClosed(client)).map((reply) => String(reply).length);
    expect(lengths).toEqual(Array(4).fill(4_000_000));
  });

  it('has its unfinished command dropped', async () => {
    const client = await proxy.connect();
    client.socket.end(`PING\r\n${command(['SET', 'cut', 'value']).subarray(0, -2)}`);
    expect(await repliesUntilClosed(client)).toEqual(['PONG']);
    expect(await (await proxy.connect()).call('GET', 'cut')).toBeNull();
  });
});

describe('QUIT', () => {
  it('is answered after earlier commands, and later ones do not run', async () => {
    const client = await proxy.connect();
    client.socket.write('INCR quit\r\nQUIT\r\nINCR quit\r\n');
    expect(await repliesUntilClosed(client)).toEqual([1, 'OK']);
    expect(await (await proxy.connect()).call('GET', 'quit')).toBe('1');
  });

  it('ends a transaction without running it', async () => {
    const client = await proxy.connect();
    client.socket.write('MULTI\r\nINCR abandoned\r\nQUIT\r\nEXEC\r\n');
    expect(await repliesUntilClosed(client)).toEqual(['OK', 'QUEUED', 'OK']);
    expect(await (await proxy.connect()).call('GET', 'abandoned')).toBeNull();
  });
});

it('hangs up on an HTTP request before its body can run', async () => {
  const client = await proxy.connect();
  client.socket.write('POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET posted 1\r\n');
  expect(await repliesUntilClosed(client)).toEqual([]);
  expect(await (await proxy.connect()).call('GET', 'posted')).toBeNull();
});

it("gives a vanished client's replies to nobody, and forgets it", async () => {
  const own = await testProxy(fleet);
  const [client, other] = [await own.connect(), await own.connect()];
  const [slow, fast] = [own.keyOn(0, 'vanish'), own.keyOn(1, 'vanish')];
  const node = freeze(0);
  client.socket.write(`INCR ${slow}\r\nINCR ${fast}\r\n`);
  await expect.poll(() => other.call('GET', fast)).toBe('1');
  client.socket.resetAndDestroy();
  await expect.poll(() => other.call('INFO', 'clients')).toContain('connected_clients:1\r\n');
  node.thaw();
  expect(await other.call('INCRBY', slow, 10)).toBe(11);
});

it('answers the commands under way when the proxy stops', async () => {
  const own = await openProxy(configFor(fleet));
  const other = await proxy.connect();
  const client = await Connection.open(own.address);
  const [slow, fast] = [own.keyOn(0, 'stop'), own.keyOn(1, 'stop')];
  await client.call('MGET', slow, fast);
  const node = freeze(0);
  client.socket.write(`INCR ${slow}\r\nINCR ${fast}\r\n`);
  await expect.poll(() => other.call('GET', fast)).toBe('1');
  const closing = own.close();
  node.thaw();
  await closing;
  expect(await repliesUntilClosed(client)).toEqual([1, 1]);
});
