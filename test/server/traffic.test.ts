// Whatever the size, depth and pace of a client's commands, it gets its own replies, in order.

import { createHash, randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { array, bulk, command, OK, type Word } from '../../src/resp/encode.js';
import type { Connection } from '../support/connection.js';
import { range } from '../support/keys.js';
import { configFor, openProxy, type TestProxy } from '../support/proxy.js';

const KB = 1024;
const MB = 1024 * KB;
const SHARDS = [0, 1, 2];

let fleet: Fleet;
let proxy: TestProxy;

beforeAll(async () => {
  fleet = await startFleet({ shards: SHARDS.length, replicas: 0, sentinels: 0 });
  proxy = await openProxy(configFor(fleet));
});

afterAll(async () => {
  await proxy?.close();
  await fleet?.stop();
});

const digest = (frame: Buffer) =>
  `${frame.length}:${createHash('sha1').update(frame).digest('hex')}`;

type Exchange = readonly [words: Word[], reply: Buffer];

function send(client: Connection, exchanges: readonly Exchange[]) {
  const bytes = Buffer.concat(exchanges.map(([words]) => command(words)));
  return new Promise((resolve) => client.socket.write(bytes, resolve));
}

async function expectReplies(client: Connection, exchanges: readonly Exchange[]) {
  const frames = await Promise.all(exchanges.map(() => client.nextFrame()));
  expect(frames.map(digest)).toEqual(exchanges.map(([, reply]) => digest(reply)));
}

/** Stops a shard, so that the other shards' replies come before their turn. */
function freeze(shard: number) {
  const node = fleet.shards[shard]!.nodes[0]!;
  node.freeze();
  onTestFinished(() => node.thaw());
  return node;
}

describe('a pipeline', () => {
  it('is answered when it arrives byte by byte', async () => {
    const client = await proxy.connect();
    const stream = Buffer.concat([
      command(['SET', 'slow', 'a\r\nb']),
      Buffer.from('APPEND slow "c d"\r\n\r\n'),
      command(['MGET', 'slow', 'absent']),
    ]);
    for (const byte of stream) {
      client.socket.write(Buffer.of(byte));
      await nextTurn();
      await nextTurn();
    }
    const replies = await Promise.all(range(3).map(() => client.next()));
    expect(replies).toEqual(['OK', 7, ['a\r\nbc d', null]]);
  });

  it('is answered in order across shards, local commands and changes of link', async () => {
    const client = await proxy.connect();
    const rounds = range(5000).map((n) => {
      const key = `deep:${n % 50}`;
      const count = Math.floor(n / 50) + 1;
      return [
        [['INCR', key], count],
        [['ECHO', n], `${n}`],
        n % 500 === 0 ? [['SELECT', 0], 'OK'] : [['EXISTS', key, `none:${n}`, key], 2],
        [['GET', key], `${count}`],
      ] as [Word[], unknown][];
    });
    const replies = await client.pipeline(rounds.flat().map(([words]) => words));
    expect(replies).toEqual(rounds.flat().map(([, reply]) => reply));
  });

  it('keeps its order behind a slow shard, which delays nobody else', async () => {
    const [client, other] = [await proxy.connect(), await proxy.connect()];
    const [slow, fast] = [proxy.keyOn(0, 'order'), proxy.keyOn(1, 'order')];
    const node = freeze(0);
    const replies = client.pipeline([['SET', slow, 'a'], ['INCR', fast], ['PING'], ['GET', slow]]);
    await expect.poll(() => other.call('GET', fast)).toBe('1');
    node.thaw();
    expect(await replies).toEqual(['OK', 1, 'PONG', 'a']);
  });

  it('of 100,000 commands may be written whole before any reply is read', async () => {
    const client = await proxy.connect();
    // Both directions carry more than the kernel's buffers hold.
    const keys = range(100).map((n) => `unread:${n}:`.padEnd(200, 'k'));
    const values = keys.map((key) => key.toUpperCase());
    await client.pipeline(keys.map((key, n) => ['SET', key, values[n]!]));
    const round = Buffer.concat(keys.map((key) => command(['GET', key])));
    client.socket.pause();
    await new Promise((resolve) =>
      client.socket.write(Buffer.concat(range(1000).map(() => round)), resolve),
    );
    client.socket.resume();
    let right = 0;
    for (const n of range(100_000)) if ((await client.next()) === values[n % 100]) right++;
    expect(right).toBe(100_000);
  });
});

describe('keys and values', () => {
  it('may hold any byte, or none', async () => {
    const client = await proxy.connect();
    const words = [
      Buffer.alloc(0),
      Buffer.from(range(256)),
      Buffer.from('\r\n*1\r\n$4\r\nQUIT\r\n'),
      ...range(256).map((byte) => Buffer.of(byte, 0xff)),
    ];
    const exchanges: Exchange[] = [
      ...words.map((word): Exchange => [['SET', word, word], OK]),
      ...words.map((word): Exchange => [['GET', word], bulk(word)]),
      [['MGET', ...words], array(words.map(bulk))],
    ];
    await send(client, exchanges);
    await expectReplies(client, exchanges);
  });

  /** Writes a value of each size, and reads them back alone and together. */
  function roundTrips(prefix: string, sizes: readonly number[]): Exchange[] {
    const keys = sizes.map((_, n) => proxy.keyOn(n % SHARDS.length, `${prefix}:${n}`));
    const values = sizes.map((size) => randomBytes(size));
    return [
      ...keys.flatMap((key, n): Exchange[] => [
        [['SET', key, values[n]!], OK],
        [['GET', key], bulk(values[n]!)],
      ]),
      [['MGET', ...keys], array(values.map(bulk))],
    ];
  }

  // At these sizes, a frame's header included, the proxy changes how it copies or keeps bytes.
  it.each([96, 4 * KB, 16 * KB, 64 * KB])(
    'of about %i bytes reach many clients intact when shards answer out of turn',
    async (edge) => {
      const clients = await Promise.all(range(12).map(() => proxy.connect()));
      // There are few enough commands to fit within a new client's limit on commands in flight.
      const sizes = range(15).map((n) => edge + 2 - n);
      const work = clients.map((_, n) => roundTrips(`edge:${edge}:${n}`, sizes));
      const done = proxy.keyOn(1, `done:${edge}`);
      const node = freeze(0);
      clients.forEach((client, n) => {
        void send(client, work[n]!);
        client.socket.write(command(['INCR', done]));
      });
      const other = await proxy.connect();
      await expect.poll(() => other.call('GET', done)).toBe(`${clients.length}`);
      node.thaw();
      await Promise.all(clients.map((client, n) => expectReplies(client, work[n]!)));
    },
  );

  it('of many megabytes pass intact among small ones, to clients that read late', async () => {
    const clients = await Promise.all(range(4).map(() => proxy.connect()));
    await Promise.all(
      clients.map(async (client, n) => {
        const sizes = [10, (3 + n) * MB + n, 20 * KB, 60 * KB, MB, 0, 65 * KB, 5 * KB];
        const exchanges = roundTrips(`large:${n}`, sizes);
        client.socket.pause();
        await send(client, exchanges);
        client.socket.resume();
        await expectReplies(client, exchanges);
      }),
    );
  });
});
