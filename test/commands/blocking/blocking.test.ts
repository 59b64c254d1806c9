// Tests blocking commands while every master stays up.

import { describe, expect, it } from 'vitest';
import { frames, PROTOCOLS, rawReplies, replies, send } from '../../support/command-lines.js';
import { ErrorReply } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();

/**
 * Each entry has a command, with K for its key and T for its timeout, and a write that serves it.
 */
const BLOCKING_COMMANDS = [
  ['BLPOP K:other K T', 'RPUSH K a b'],
  ['BRPOP K T', 'RPUSH K a b'],
  ['BRPOPLPUSH K K:to T', 'RPUSH K a b'],
  ['BLMOVE K K:to LEFT RIGHT T', 'RPUSH K a b'],
  ['BLMPOP T 2 K:other K LEFT COUNT 2', 'RPUSH K a b c'],
  ['BZPOPMIN K T', 'ZADD K 1.5 a 2 b'],
  ['BZPOPMAX K T', 'ZADD K 1.5 a 2 b'],
  ['BZMPOP T 1 K MIN COUNT 2', 'ZADD K 1.5 a 2 b'],
  ['XREAD BLOCK T STREAMS K:other K $ $', 'XADD K 1-1 f v'],
  ['XREADGROUP GROUP block streams BLOCK T STREAMS K:group >', 'XADD K:group 1-1 f v'],
] as const;

const fill = (line: string, key: string, timeout = '0') =>
  line.replaceAll(/\bK\b/g, key).replace(/\bT\b/, timeout);

describe.each(PROTOCOLS)('in RESP%i', (protocol) => {
  it.each(BLOCKING_COMMANDS)(
    '%s is served and unblocked with the same replies as in Redis',
    async (line, write) => {
      const key = setup.tagOn(1);
      await setup.expectSameOutcome(protocol, async (client, other) => {
        await rawReplies(other, [`XGROUP CREATE ${key}:group block $ MKSTREAM`]);
        const id = await client.call('CLIENT', 'ID');
        const seen = await rawReplies(client, ['MULTI', fill(line, key), 'EXEC']);
        for (const ending of [`CLIENT UNBLOCK ${id}`, `CLIENT UNBLOCK ${id} ERROR`, write]) {
          send(client, fill(line, key));
          await setup.blocked(1);
          seen.push(
            ...(await rawReplies(other, [fill(ending, key)])),
            ...(await frames(client, 1)),
          );
        }
        return [...seen, ...(await rawReplies(other, [`CLIENT UNBLOCK ${id}`]))];
      });
    },
  );

  it('timeouts and mistakes give the same bytes as Redis', async () => {
    const key = setup.tagOn(2);
    const lines = [
      'BLPOP K 0.01',
      'BLMOVE K K:to LEFT LEFT 0.01',
      'XREAD BLOCK 1 STREAMS K $',
      'WAIT 1 1',
      ...['WAIT 0 0', 'WAIT x 0', 'WAIT 0 -1', 'WAIT 0 x', 'MULTI', 'WAIT 1 0', 'EXEC'],
      ...['BLPOP K -1', 'BLPOP K soon', 'BLPOP K', 'BLMPOP 0 0 K LEFT', 'BLMPOP 0 9 K LEFT'],
      ...['XREAD BLOCK x STREAMS K $', 'XREAD BLOCK 0 STREAMS K K $', 'XREAD BLOCK 0 STREAMS K >'],
      'XREADGROUP GROUP absent me BLOCK 0 STREAMS K >',
      ...['SET K text', 'BLPOP K 0', 'BZPOPMIN K 0', 'XREAD BLOCK 0 STREAMS K $'],
    ];
    await setup.expectSameOutcome(protocol, (client) =>
      rawReplies(
        client,
        lines.map((line) => fill(line, key)),
      ),
    );
  });
});

it('serves clients in the order they blocked, and stalls nobody meanwhile', async () => {
  const [key, other] = [setup.tagOn(0), await setup.client()];
  const pops = [];
  for (let n = 1; n <= 4; n++) {
    pops.push((await setup.client()).call('BLPOP', key, 0));
    await setup.blocked(n);
  }
  expect(await other.call('INCR', `${key}:count`)).toBe(1);
  await other.call('RPUSH', key, 'a', 'b', 'c', 'd');
  expect(await Promise.all(pops)).toEqual([...'abcd'].map((element) => [key, element]));
});

it('runs what is pipelined ahead of a block before it, and the rest after it', async () => {
  const [key, counter] = [setup.tagOn(0), setup.tagOn(1)];
  const [client, other] = [await setup.client(), await setup.client()];
  send(client, `RPUSH ${key} a`, `BLPOP ${key} 0`, `BLPOP ${key} 0`, `INCR ${counter}`);
  expect(await replies(client, 2)).toEqual([1, [key, 'a']]);
  await setup.blocked(1);
  expect(await other.call('GET', counter)).toBeNull();
  await other.call('RPUSH', key, 'b');
  expect(await replies(client, 2)).toEqual([[key, 'b'], 1]);
});

it('blocks in the database that the client selected', async () => {
  const [key, client] = [setup.tagOn(0), await setup.client()];
  send(client, `RPUSH ${key} 0 0`, `BLPOP ${key} 0`, 'SELECT 1', `RPUSH ${key} 1`);
  await replies(client, 4);
  expect(await client.call('BLPOP', key, 0)).toEqual([key, '1']);
});

it('refuses to block on keys of two shards', async () => {
  const client = await setup.client();
  expect(await client.raw('BLPOP', setup.tagOn(0), setup.tagOn(1), 0)).toMatch(/^-CROSSSLOT /);
});

it.each(['destroy', 'end', 'resetAndDestroy'] as const)(
  'lets a client that leaves by %s() consume no later element',
  async (leave) => {
    const [key, client, other] = [setup.tagOn(0), await setup.client(), await setup.client()];
    send(client, `BLPOP ${key} 0`, `BLPOP ${key} 0`);
    await setup.blocked(1);
    client.socket[leave]();
    await client.closed;
    await setup.blocked(0);
    await other.call('RPUSH', key, 'a');
    expect(await other.call('LRANGE', key, 0, -1)).toEqual(['a']);
  },
);

it('notices a hang-up behind a long pipeline', async () => {
  const [key, client] = [setup.tagOn(0), await setup.client()];
  send(client, `BLPOP ${key} 0`);
  await setup.blocked(1);
  send(client, ...Array<string>(3000).fill(`SET ${key}:pad ${'x'.repeat(1000)}`));
  client.socket.end();
  await setup.blocked(0);
});

it('ends the block of a client that is killed', async () => {
  const [client, other] = [await setup.client(), await setup.client()];
  const id = Number(await client.call('CLIENT', 'ID'));
  send(client, `BLPOP ${setup.tagOn(0)} 0`);
  await setup.blocked(1);
  expect(await other.call('CLIENT', 'KILL', 'ID', id)).toBe(1);
  await setup.blocked(0);
});

it('blocks for longer than the backend timeout', async () => {
  const proxy = await testProxy(setup.fleet, { backend: { timeoutMs: 500 } });
  expect(await (await proxy.connect()).call('BLPOP', setup.tagOn(0), 1)).toBeNull();
  expect(proxy.logs.filter(({ msg }) => msg === 'the master cannot be used')).toEqual([]);
});

it('uses one link for blocks that follow each other', async () => {
  const [key, client] = [setup.tagOn(0), await setup.client(3)];
  const accepted = async () =>
    Number((await setup.masters[0]!.info('stats')).total_connections_received);
  await rawReplies(client, [`RPUSH ${key}${' a'.repeat(51)}`, `BLPOP ${key} 0`]);
  const before = await accepted();
  await rawReplies(client, Array<string>(50).fill(`BLPOP ${key} 0`));
  // Reading the count opens one connection itself.
  expect(await accepted()).toBe(before + 1);
});

it('keeps only a bounded number of links after many clients have blocked', async () => {
  const key = setup.tagOn(2);
  const clients = await Promise.all(Array.from({ length: 120 }, () => setup.client()));
  const pops = clients.map((client) => client.call('BLPOP', key, 0));
  await setup.blocked(clients.length);
  await setup.masters[2]!.call('RPUSH', key, ...clients.keys());
  expect(new Set((await Promise.all(pops)).map(String)).size).toBe(clients.length);
  const links = async () => (await setup.links(/ name=keelway/, [setup.masters[2]!])).length;
  await expect.poll(links).toBeLessThan(75);
});

it('gives only the blocking client an error when a node has no room for its link', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet);
  const [client, other] = [await proxy.connect(), await proxy.connect()];
  const admin = await setup.client(2, fleet.shards[0]!.nodes[0]!.address);
  await other.call('INCR', 'count');
  await admin.call('CONFIG', 'SET', 'maxclients', 1);

  expect(await client.call('BLPOP', 'list', 0)).toEqual(
    new ErrorReply(expect.stringContaining('maxclients')),
  );
  expect(await other.call('INCR', 'count')).toBe(2);

  await admin.call('CONFIG', 'SET', 'maxclients', 100);
  await other.call('RPUSH', 'list', 'a');
  expect(await client.call('BLPOP', 'list', 0)).toEqual(['list', 'a']);
});

it('keeps nothing of clients that leave without waiting for a reply', async () => {
  const [key, observer] = [setup.tagOn(2), await setup.client()];
  for (const line of [`BLPOP ${key} 0`, `XREAD BLOCK 0 STREAMS ${key} $`, 'WAIT 1 0']) {
    for (let n = 0; n < 10; n++) {
      const client = await setup.client();
      send(client, line);
      client.socket.end();
      await client.closed;
    }
  }
  await setup.blocked(0);
  expect(await rawReplies(observer, [`RPUSH ${key} a`, `LLEN ${key}`])).toEqual([
    ':1\r\n',
    ':1\r\n',
  ]);
});
