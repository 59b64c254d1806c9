// `keelway reshard` adds, moves and removes pins under traffic.

import { expect, it } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { KeyMap } from '../../../src/layout/key-map.js';
import { useModelledKeys } from '../../support/checked-traffic.js';
import { Connection } from '../../support/connection.js';
import { keysNamed } from '../../support/keys.js';
import { recordOn } from '../../support/nodes.js';
import { configFor, proxyWith, testFleet } from '../../support/proxy.js';
import { kill, runReshard, SLOW_RATE, spawnReshard } from '../../support/reshard.js';

const KEYS = [...keysNamed('rq', 150), ...keysNamed('rq:job', 50), ...keysNamed('other', 100)];
const DATABASES = [0, 1];

/** The first layout has two shards and these pins. Later ones may use a third, of weight 0. */
async function setUp(firstPins: object[] = []) {
  const fleet = await testFleet({ shards: 3, replicas: 0, sentinels: 0 });
  const [a, b, c] = configFor(fleet).shards as object[];
  const layoutWith = (pins: { shard?: string }[]) => ({
    shards: pins.some(({ shard }) => shard === 'shard-2') ? [a, b, { ...c, weight: 0 }] : [a, b],
    pins,
  });
  const first = layoutWith(firstPins);
  const proxy = await proxyWith(first);
  async function clientOf(db: number) {
    const client = await proxy.connect();
    await client.call('SELECT', db);
    return client;
  }
  const models = DATABASES.map((db) => new Map(KEYS.map((key, n) => [key, 1000 * db + n])));
  for (const db of DATABASES) await (await clientOf(db)).call('MSET', ...[...models[db]].flat());

  async function expectKeysAt(config: object) {
    const keyMap = new KeyMap(parseSettings(config));
    for (const [index, { nodes }] of fleet.shards.entries()) {
      const direct = await Connection.open(nodes[0].address);
      for (const db of DATABASES) {
        const own = [...models[db].keys()].filter(
          (key) => keyMap.indexOfKey(Buffer.from(key), db) === index,
        );
        const [, found] = await direct.pipeline([
          ['SELECT', db],
          ['KEYS', '[ro]*'],
        ]);
        expect((found as string[]).sort()).toEqual(own.sort());
      }
      direct.close();
    }
  }
  return {
    fleet,
    proxy,
    first,
    layoutWith,
    clientOf,
    models,
    expectKeysAt,
    master: fleet.shards[0].nodes[0],
  };
}

it('adds, moves and removes pins with no wrong reply', async () => {
  const { first, layoutWith, clientOf, models, expectKeysAt, master } = await setUp();
  const steps = [
    [
      { db: 1, shard: 'shard-2' },
      { prefix: 'rq:', shard: 'shard-0' },
    ],
    [
      { db: 1, shard: 'shard-0' },
      { prefix: 'rq:', shard: 'shard-2' },
      { prefix: 'rq:job:', shard: 'shard-1' },
    ],
    [],
  ].map(layoutWith);
  const versions = [];
  let printed = '';
  for (const [n, next] of steps.entries()) {
    const traffic = await Promise.all(
      DATABASES.map(async (db) => useModelledKeys(await clientOf(db), models[db], KEYS)),
    );
    printed = await runReshard(steps[n - 1] ?? first, next, { rate: 1000 });
    for (const it of traffic) expect(await it.stop()).toEqual([]);
    await expectKeysAt(next);
    versions.push(JSON.parse(String(await master.call('GET', '__keelway__:layout'))).version);
  }
  expect(versions).toEqual([2, 2, 1]);
  expect(printed).toContain('warning: database 1 will no longer be pinned');
});

const SUM =
  "local sum = 0 for n = 0, 149 do sum = sum + redis.call('GET', 'rq:' .. n) end return sum";

it.each([
  ['a database is pinned', [], [{ db: 1, shard: 'shard-2' }], [0]],
  ['a database moves', [{ db: 1, shard: 'shard-0' }], [{ db: 1, shard: 'shard-1' }], [0]],
  ['a prefix is pinned', [], [{ prefix: 'rq:', shard: 'shard-0' }], [1, 'rq:absent']],
  [
    'a prefix moves',
    [{ prefix: 'rq:', shard: 'shard-0' }],
    [{ prefix: 'rq:', shard: 'shard-2' }],
    [1, 'rq:absent'],
  ],
  [
    'two prefixes move',
    ['rq:', 'jobs:'].map((prefix) => ({ prefix, shard: 'shard-0' })),
    ['rq:', 'jobs:'].map((prefix) => ({ prefix, shard: 'shard-2' })),
    [1, 'jobs:absent'],
  ],
])('gives a script the keys that it does not name, while %s', async (_, before, after, keys) => {
  const { proxy, first, layoutWith, clientOf } = await setUp(before);
  const run = spawnReshard(first, layoutWith(after), SLOW_RATE);
  await expect.poll(() => proxy.counter('layout_moving'), { timeout: 50_000 }).toBe(1);
  await kill(run);
  const client = await clientOf(1);
  expect(await client.call('EVAL', SUM, ...keys)).toBe(150 * 1000 + (149 * 150) / 2);
  expect(await client.call('DBSIZE')).toBe(KEYS.length);
});

it('gives a script its whole database while the fleet shrinks to one shard', async () => {
  const { proxy, first, clientOf } = await setUp([{ db: 1, shard: 'shard-1' }]);
  const run = spawnReshard(first, { shards: first.shards.slice(0, 1) }, SLOW_RATE);
  await expect.poll(() => proxy.counter('layout_moving'), { timeout: 50_000 }).toBe(1);
  await kill(run);
  const client = await clientOf(1);
  await client.call('RPUSH', 'list', 149);
  expect(await client.call('SORT', 'list', 'GET', 'rq:*')).toEqual(['1149']);
  expect(await client.call('EVAL', SUM, 0)).toBe(150 * 1000 + (149 * 150) / 2);
});

it('refuses to move into a cluster while a listener has another database', async () => {
  const old = { shards: ['a=127.0.0.1:1'], listeners: [{ listen: 6381, db: 1 }] };
  await expect(runReshard(old, { cluster: ['127.0.0.1:2'] })).rejects.toThrow(/has db: 1/);
});

it('lists and flushes a database that is half moved, and no other', async () => {
  const { proxy, first, layoutWith, clientOf } = await setUp([{ db: 1, shard: 'shard-0' }]);
  const next = layoutWith([{ db: 1, shard: 'shard-2' }]);
  const run = spawnReshard(first, next, SLOW_RATE);
  await expect.poll(() => proxy.counter('layout_moving'), { timeout: 50_000 }).toBe(1);
  await kill(run);
  const client = await clientOf(1);
  await client.call('MGET', ...KEYS.slice(0, 100));
  expect(((await client.call('KEYS', '*')) as string[]).sort()).toEqual(KEYS.toSorted());
  await client.call('FLUSHDB');
  await runReshard(first, next);
  expect(await client.pipeline([['DBSIZE'], ['SELECT', 0], ['DBSIZE']])).toEqual([
    0,
    'OK',
    KEYS.length,
  ]);
});

it('serves a command that blocks on several lists after their database has moved', async () => {
  const { first, layoutWith, clientOf } = await setUp([{ db: 1, shard: 'shard-0' }]);
  const popped = (await clientOf(1)).call('BRPOP', 'high', 'default', 'low', 0);
  await runReshard(first, layoutWith([{ db: 1, shard: 'shard-2' }]));
  await (await clientOf(1)).call('LPUSH', 'low', 'job');
  expect(await popped).toEqual(['low', 'job']);
});

it('refuses a prefix pin that would part the keys of a hash tag', async () => {
  const { proxy, first, layoutWith, clientOf } = await setUp();
  const tag = proxy.keyOn(1);
  await (await clientOf(0)).call('MSET', `rq:{${tag}}`, 1, `other:{${tag}}`, 1);
  await expect(
    runReshard(first, layoutWith([{ prefix: 'rq:', shard: 'shard-0' }])),
  ).rejects.toThrow(/part keys that share a hash tag/);
});

it('refuses pins while a proxy that cannot read them is connected', async () => {
  const { first, layoutWith, master } = await setUp();
  const earlier = await Connection.open(master.address);
  await earlier.call('CLIENT', 'SETNAME', 'keelway:data:0:0:0123abcd');
  await expect(runReshard(first, layoutWith([{ db: 1, shard: 'shard-0' }]))).rejects.toThrow(
    /upgrade every proxy first/,
  );
  expect(await recordOn(master)).toBeNull();
  earlier.close();
});
