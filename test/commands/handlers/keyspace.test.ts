// SCAN, RANDOMKEY and the other commands over the whole keyspace cover every shard, or fail whole.

import { beforeAll, describe, expect, it } from 'vitest';
import { rawReplies } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { configFor, testFleet, testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();
const named = (prefix: string, length: number) =>
  Array.from({ length }, (_, n) => `${prefix}:${n}`).sort();
const [STRINGS, LISTS, MEMBERS] = [named('string', 600), named('list', 30), named('member', 600)];
const ALL = [...STRINGS, ...LISTS, 'set', 'hash', 'zset'].sort();

/**
 * Runs a whole scan, with each call on the next client. It keeps the cursor in a double, as many
 * libraries do.
 */
async function iterate(clients: Connection[], line: string) {
  const found = new Set<string>();
  let [cursor, calls] = [0, 0];
  do {
    const words = line.replace('#', String(cursor)).split(' ');
    const reply = await clients[calls++ % clients.length]!.call(...words);
    const [next, elements] = reply as [string, string[]];
    cursor = Number(next);
    expect(Number.isSafeInteger(cursor)).toBe(true);
    for (const element of elements) found.add(element);
  } while (cursor !== 0 && calls < 1000);
  return { found: [...found].sort(), calls };
}

beforeAll(async () => {
  await rawReplies(await setup.proxy.connect(), [
    ['MSET', ...STRINGS.flatMap((key) => [key, 1])],
    ...LISTS.map((key) => `RPUSH ${key} 1`),
    ['SADD', 'set', ...MEMBERS],
    ['HSET', 'hash', ...MEMBERS.flatMap((it) => [it, 1])],
    ['ZADD', 'zset', ...MEMBERS.flatMap((it) => [1, it])],
  ]);
});

describe('an iteration', () => {
  it.each([
    ['SCAN #', ALL],
    ['SCAN # MATCH list:*', LISTS],
    ['SCAN # TYPE list COUNT 50', LISTS],
    ['SCAN # MATCH nothing', []],
    ['SSCAN set #', MEMBERS],
    ['HSCAN hash # COUNT 50', ['1', ...MEMBERS]],
    ['ZSCAN zset # MATCH member:7', ['1', 'member:7']],
  ])('of %s finds everything, and ends', async (line, expected) => {
    const { found, calls } = await iterate([(await setup.connect(3)).client], line);
    expect(found).toEqual(expected);
    expect(calls).toBeLessThan(200);
  });

  it('takes one call a shard when COUNT is high', async () => {
    const { client } = await setup.connect();
    expect(await iterate([client], 'SCAN # COUNT 10000')).toEqual({ found: ALL, calls: 3 });
  });

  it('goes on through a proxy that lists the shards in another order', async () => {
    const second = await testProxy(setup.fleet, {
      shards: configFor(setup.fleet).shards.toReversed(),
    });
    const { client } = await setup.connect();
    const alone = await iterate([client], 'SCAN #');
    expect((await iterate([client, await second.connect()], 'SCAN #')).found).toEqual(alone.found);
  });

  it('gives the same errors as Redis', async () => {
    const { expectSame } = await setup.connect();
    const key = setup.tagOn(0);
    await expectSame(['SCAN x', 'SCAN 1.5', 'SCAN 0 COUNT 0', 'SCAN 0 MATCH', 'SCAN 0 odd 1']);
    await expectSame([`SSCAN ${key} x`, `SSCAN ${key} 0`, `SSCAN ${key} 12345`]);
    await expectSame([`SET ${key} 1`, `HSCAN ${key} 0`, `DEL ${key}`]);
  });

  it('refuses a cursor beyond 64 bits, as Redis does', async () => {
    const { expectSame } = await setup.connect();
    await expectSame(['SCAN 99999999999999999999']);
  });
});

describe('RANDOMKEY', () => {
  it('draws from every shard', async () => {
    const { client } = await setup.connect();
    const keys = (await client.pipeline(Array<string[]>(200).fill(['RANDOMKEY']))) as string[];
    expect(ALL).toEqual(expect.arrayContaining(keys));
    expect(new Set(keys.map(setup.proxy.shardOf)).size).toBe(3);
  });

  it.each([2, 3] as const)('is nil in RESP%i only when every shard is empty', async (protocol) => {
    const { expectSame } = await setup.connect(protocol);
    const draws = Array<string>(20).fill('RANDOMKEY');
    await expectSame([`SELECT ${protocol}`, 'RANDOMKEY', `SET ${setup.tagOn(2)} 1`, ...draws]);
  });
});

it('never gives a partial result when one shard is down', async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, {
    failover: { holdMs: 100 },
    transactions: { crossShard: 'split' },
  });
  const client = await proxy.connect();
  const [up, down] = [proxy.keyOn(0), proxy.keyOn(1)];
  await client.call('SADD', up, 1);
  await fleet.shards[1]!.nodes[0]!.kill();
  const reads = ['KEYS *', 'DBSIZE', 'RANDOMKEY', 'SLOWLOG GET', 'LASTSAVE'];
  const sets = ['SUNION', 'SINTER', 'SDIFF'].map((name) => `${name} ${up} ${down}`);
  for (const reply of await rawReplies(client, [...reads, ...sets])) {
    expect(reply).toMatch(/^-MASTERDOWN shard "shard-1"/);
  }
  const [cursor] = (await client.call('SCAN', 0, 'COUNT', 100)) as [string];
  expect(await client.raw('SCAN', cursor)).toMatch(/^-MASTERDOWN /);
  const writes = ['MULTI', `SADD ${up} 2`, `SADD ${down} 2`, 'EXEC', 'FLUSHDB', 'SWAPDB 0 1'];
  for (const reply of (await rawReplies(client, writes)).slice(3)) {
    expect(reply).toMatch(/^-INDOUBT /);
  }
});
