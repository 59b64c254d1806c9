// A pinned database behaves as one Redis does, while the rest of the fleet stays spread.

import { describe, expect, it, onTestFinished } from 'vitest';
import { Connection } from '../support/connection.js';
import { keysNamed } from '../support/keys.js';
import { proxyWith, testFleet, testProxy, configFor } from '../support/proxy.js';

const KEYS = keysNamed('key', 40);
const PINS = [
  { db: 1, shard: 'shard-2' },
  { db: 2, shard: 'shard-2' },
  { db: 3, shard: 'shard-1' },
  { prefix: 'rq:', shard: 'shard-1' },
];

async function setUp(config: object = { pins: PINS }) {
  const fleet = await testFleet({ shards: 3, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, config);
  /** Counts the keys of a database on each master. */
  const sizesOf = (db: number) =>
    Promise.all(
      fleet.shards.map(async ({ nodes }) => {
        const direct = await Connection.open(nodes[0].address);
        const [, size] = await direct.pipeline([['SELECT', db], ['DBSIZE']]);
        direct.close();
        return size;
      }),
    );
  return { fleet, proxy, client: await proxy.connect(), sizesOf };
}

const fill = (client: Connection, keys = KEYS) =>
  client.call('MSET', ...keys.flatMap((key) => [key, 1]));
const message = (reply: unknown) => (reply as { message: string }).message;

describe('in a pinned database', () => {
  it('gives the replies of one Redis', async () => {
    const { client, sizesOf } = await setUp();
    const { shards } = await testFleet({ shards: 1, replicas: 0, sentinels: 0 });
    const direct = await Connection.open(shards[0].nodes[0].address);
    onTestFinished(() => direct.close());
    const lines = [
      'SELECT 1',
      'MSETNX a 1 b 2 c 3 d 4',
      'RENAME a e',
      'RPUSH l1 b c d',
      'BLPOP l2 l3 l4 l1 1',
      'LMOVE l1 l5 LEFT LEFT',
      'SORT l1 BY * GET *',
      'WATCH b c d e',
      'MULTI',
      'INCR b',
      'INCR c',
      'DBSIZE',
      'EXEC',
      "EVAL return(redis.call('INCR','built'..ARGV[1])) 0 x",
      'GET builtx',
      'KEYS bu*',
      'MOVE b 2',
      'COPY c c2 DB 2',
      'SWAPDB 1 2',
      'DBSIZE',
      'FLUSHDB',
      'SET only 1',
      'RANDOMKEY',
    ].map((line) => line.split(' '));
    expect(await client.pipeline(lines)).toEqual(await direct.pipeline(lines));
    expect(await sizesOf(1)).toEqual([0, 0, 1]);
  });

  it('needs no other shard', async () => {
    const { fleet, client } = await setUp();
    await client.call('SELECT', 1);
    await fill(client);
    await Promise.all([0, 1].map((n) => fleet.shards[n].nodes[0].kill()));
    expect(await client.call('DBSIZE')).toBe(KEYS.length);
    const [cursor, found] = (await client.call('SCAN', 0, 'COUNT', 1000)) as [string, string[]];
    expect([cursor, found.sort()]).toEqual(['0', KEYS.toSorted()]);
    expect(await client.pipeline([['EVAL', 'return 7', 0], ['FLUSHDB'], ['KEYS', '*']])).toEqual([
      7,
      'OK',
      [],
    ]);
  });

  it('places the commands after a SELECT inside MULTI by that database', async () => {
    const { client, sizesOf } = await setUp();
    const sets = KEYS.map((key) => ['SET', key, 1]);
    const replies = await client.pipeline([
      ['MULTI'],
      ['SELECT', 3],
      ...sets,
      ['EXEC'],
      ['DBSIZE'],
    ]);
    expect(replies.slice(-2)).toEqual([Array(KEYS.length + 1).fill('OK'), KEYS.length]);
    expect(await sizesOf(3)).toEqual([0, KEYS.length, 0]);
  });

  it('refuses to move keys to a database where they would be hidden', async () => {
    const { proxy, client } = await setUp();
    const [here, elsewhere] = [proxy.keyOn(2), proxy.keyOn(0)];
    await client.call('SELECT', 1);
    await fill(client, [here, elsewhere]);
    const refused = await client.pipeline([
      ['MOVE', elsewhere, 0],
      ['MOVE', here, 3],
      ['COPY', here, elsewhere, 'DB', 0],
      ['COPY', here, 'x', 'DB', 2, 'DB', 3],
      ['SWAPDB', 0, 1],
      ['SWAPDB', 1, 3],
    ]);
    for (const reply of refused)
      expect(message(reply)).toMatch(/^CROSSSLOT .* a pin keeps them apart/);
    const replies = await client.pipeline([
      ['COPY', elsewhere, `{${here}}`, 'DB', 0],
      ['MOVE', here, 0],
      ['SELECT', 0],
      ['MGET', here, `{${here}}`],
    ]);
    expect(replies).toEqual([1, 1, 'OK', ['1', '1']]);
  });

  it('is emptied by FLUSHALL from another database, and not by FLUSHDB', async () => {
    const { client, sizesOf } = await setUp();
    await client.pipeline([['SELECT', 1], ['SET', 'a', 1], ['SELECT', 0], ['FLUSHDB']]);
    expect(await sizesOf(1)).toEqual([0, 0, 1]);
    await client.call('FLUSHALL');
    expect(await sizesOf(1)).toEqual([0, 0, 0]);
  });
});

it('keeps a prefix together, and spreads the rest', async () => {
  const { client, sizesOf } = await setUp();
  const pinned = keysNamed('rq', 40);
  expect(await client.call('MSETNX', ...pinned.flatMap((key) => [key, key]))).toBe(1);
  expect(await sizesOf(0)).toEqual([0, 40, 0]);
  await client.call('RPUSH', 'rq:list', 1, 2);
  expect(await client.call('SORT', 'rq:list', 'GET', 'rq:*')).toEqual(['rq:1', 'rq:2']);
  expect(message(await client.call('SORT', 'rq:list', 'GET', 'r*'))).toMatch(/^CROSSSLOT/);
  expect(await client.call('PROXY', 'LOCATE', 'rq:0')).toContain('shard-1');
  await fill(client);
  expect(await sizesOf(0)).not.toContain(0);
});

it('gives a shard of weight 0 only its pins, and does not need it for other keys', async () => {
  const fleet = await testFleet({ shards: 3, replicas: 0, sentinels: 0 });
  const [first, ...others] = configFor(fleet).shards as object[];
  const proxy = await proxyWith({
    shards: [{ ...first, weight: 0 }, ...others],
    pins: [{ db: 1, shard: 'shard-0' }],
  });
  const client = await proxy.connect();
  await fill(client);
  await client.call('EVAL', "return redis.call('SET', 'unnamed', 1)", 0);
  expect(await fleet.shards[0].nodes[0].call('DBSIZE')).toBe(0);
  await fleet.shards[0].nodes[0].kill();
  expect(await client.call('DBSIZE')).toBe(KEYS.length + 1);
});

it('leads a CROSSSLOT error with the pin that would cure it', async () => {
  const { client } = await setUp({});
  const refusalOf = async (keys: string[]) =>
    message(await client.call('MSETNX', ...keys.flatMap((key) => [key, 1])));
  const start = "CROSSSLOT Keys in request don't hash to the same shard. ";
  expect(await refusalOf(keysNamed('rq', 20))).toContain(
    `${start}Pin their prefix to one shard, with pins: [{prefix: "rq:", shard: shard-`,
  );
  const unrelated = keysNamed('a"\r\n', 20);
  expect(await refusalOf(unrelated)).toContain(`${start}Pin a database for this application`);
  await client.call('SELECT', 4);
  expect(await refusalOf(unrelated)).toContain(
    `${start}Pin their database to one shard, with pins: [{db: 4, `,
  );
});

describe('a change of pins in the file alone', () => {
  const db = (shard: number) => [{ db: 1, shard: `shard-${shard}` }];
  const prefix = (shard: number) => [{ prefix: 'key:', shard: `shard-${shard}` }];

  it.each([
    [[], db(0)],
    [db(0), db(1)],
    [db(0), []],
    [[], prefix(0)],
    [prefix(0), []],
  ])('from %j to %j is reported', async (before, after) => {
    const { fleet, proxy, client } = await setUp({ pins: before });
    await client.call('SELECT', 1);
    await fill(client);
    await proxy.close();
    const changed = await testProxy(fleet, { pins: after, allowDisagreement: true });
    await expect.poll(() => changed.counter('hidden_keys')).toBeGreaterThan(0);
    expect(changed.logs).toContainEqual(
      expect.objectContaining({
        db: 1,
        msg: expect.stringContaining('keys that clients cannot find'),
      }),
    );
  });

  it('keeps a proxy from serving beside one that has the old pins', async () => {
    const { fleet, client } = await setUp({ pins: db(0) });
    await fill(client);
    const changed = await testProxy(fleet, { pins: db(1), failover: { holdMs: 100 } });
    const other = await changed.connect();
    await other.call('SELECT', 1);
    expect(message(await other.call('SET', 'key', 1))).toMatch(/^MASTERDOWN .*the same pins/);
  });
});
