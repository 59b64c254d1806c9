// Tests what clients read back after their keys have moved.

import { describe, expect, it } from 'vitest';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import {
  GROW,
  RENAME,
  ReshardingProxies,
  SHRINK,
  SPLIT,
  type LayoutChange,
} from './resharding-proxies.js';
import { runLines } from '../support/command-lines.js';
import type { Connection } from '../support/connection.js';
import { range } from '../support/keys.js';

const FAR_OFF = 4_102_444_800_123;

/**
 * Each entry has the commands that build a value under the key K, and then one that reads all of
 * it.
 */
const VALUES = [
  ['SET K text', 'GET K'],
  ['SETBIT K 80000 1', 'GET K'],
  ['RPUSH K a b a', 'LRANGE K 0 -1'],
  ['HSET K f 1 g 2', 'HGETALL K'],
  ['SADD K 3 1 2', 'SMEMBERS K'],
  ['ZADD K 0.1 a -inf b', 'ZRANGE K 0 -1 WITHSCORES'],
  ['PFADD K a b c', 'PFCOUNT K'],
  ['GEOADD K 13.36 38.11 palermo', 'GEOPOS K palermo'],
  ['XGROUP CREATE K idle $ MKSTREAM', 'XINFO STREAM K FULL'],
  [
    ...['XADD K 1-1 f a', 'XADD K 2-1 f b', 'XADD K 3-1 f c', 'XGROUP CREATE K team 0'],
    ...['XREADGROUP GROUP team ann COUNT 2 STREAMS K >', 'XDEL K 3-1', 'XINFO STREAM K FULL'],
  ],
];

describe.each(['its first use', 'the sweep'])('a key moved by %s', (mover) => {
  const move = (setup: ReshardingProxies) =>
    mover === 'the sweep' ? setup.finish() : setup.begin();

  it('keeps its value and its expiry to the millisecond, whatever its type', async () => {
    const setup = await ReshardingProxies.open();
    const [writer, reader] = await setup.clients();
    const reads: string[] = [];
    for (const lines of VALUES) {
      for (const expiry of ['PERSIST K', `PEXPIREAT K ${FAR_OFF}`]) {
        const key = setup.movingKey();
        const fill = (line: string) => line.replace(/\bK\b/, key);
        await runLines(writer, ...[...lines, expiry].map(fill));
        reads.push(...[lines.at(-1)!, 'TYPE K', 'PEXPIRETIME K'].map(fill));
      }
    }
    const before = await runLines(writer, ...reads);
    await move(setup);
    expect(await runLines(reader, ...reads)).toEqual(before);
    expect(await runLines(await setup.direct(2), ...reads)).toEqual(before);
  });

  it('may have any bytes in its name and its value, or none', async () => {
    const setup = await ReshardingProxies.open(SPLIT);
    const [writer, reader] = await setup.clients();
    const names = ['', '\r\n', '{}', '*', '{\xff}', '\xc3\x28', 'k'.repeat(70_000)];
    const keys = [...names, ...range(256).map((n) => `\0${String.fromCharCode(n)}`)].map((it) =>
      Buffer.from(it, 'latin1'),
    );
    await writer.pipeline(keys.map((key) => ['SET', key, key]));
    const before = await writer.raw('MGET', ...keys);
    await move(setup);
    expect(await reader.raw('MGET', ...keys)).toBe(before);
    expect(await (await setup.direct(0)).call('KEYS', '*')).toEqual([RECORD_KEY]);
  });

  it('stays in its database', async () => {
    const setup = await ReshardingProxies.open();
    const [[writer, reader], key] = [await setup.clients(), setup.movingKey()];
    await runLines(writer, ...range(16).flatMap((db) => [`SELECT ${db}`, `SET ${key} in-${db}`]));
    await move(setup);
    const reads = range(16).flatMap((db) => [`SELECT ${db}`, `GET ${key}`]);
    const expected = range(16).flatMap((db) => ['OK', `in-${db}`]);
    expect(await runLines(reader, ...reads)).toEqual(expected);
    expect(await runLines(await setup.direct(2), ...reads)).toEqual(expected);
  });

  it('leaves the other databases alone under backend.db', async () => {
    const setup = await ReshardingProxies.open(GROW, { backend: { db: 3 } });
    const [[writer, reader], key] = [await setup.clients(), setup.movingKey()];
    const neighbour = await setup.direct(setup.from.nodeOf(key));
    await Promise.all([writer.call('SET', key, 'ours'), neighbour.call('SET', key, 'theirs')]);
    await move(setup);
    expect(await runLines(reader, `GET ${key}`, 'DBSIZE', 'KEYS *')).toEqual(['ours', 1, [key]]);
    expect(await (await setup.direct(2, 3)).call('GET', key)).toBe('ours');
    expect(await runLines(reader, 'FLUSHALL', 'DBSIZE')).toEqual(['OK', 0]);
    expect(await runLines(neighbour, 'KEYS *', `GET ${key}`)).toEqual([[key], 'theirs']);
    expect(await setup.records()).not.toContain(null);
  });
});

const jedis = { placement: 'jedis', hashTags: true };
const LAYOUTS: [string, LayoutChange][] = [
  ['a shard is added', GROW],
  ['a shard is removed', SHRINK],
  ['a weight changes', { from: GROW.to, to: { shards: [0, 1, { node: 2, weight: 3 }] } }],
  ['jedis gives way to slots', { from: { ...GROW.to, ...jedis }, to: GROW.to }],
  [
    'a jedis list is reordered',
    { from: { ...GROW.to, ...jedis }, to: { shards: [2, 0, 1], ...jedis } },
  ],
  ['one Redis gives way to two', SPLIT],
  ['one Redis stays under another name', RENAME],
  ['three shards become one', { from: GROW.to, to: { shards: [1] } }],
];

it.each(LAYOUTS)('moves only the keys whose home changes when %s', async (_, change) => {
  const setup = await ReshardingProxies.open(change);
  const clients = await setup.clients();
  const keys = range(300).map((n) => `key:${n}`);
  await clients[0].call('MSET', ...keys.flatMap((key) => [key, key]));
  const nodes = await Promise.all(range(3).map((n) => setup.direct(n)));
  await Promise.all(nodes.map((node) => node.call('CONFIG', 'RESETSTAT')));
  await setup.finish();

  const keysIn = async (client: Connection) =>
    ((await client.call('KEYS', 'key:*')) as string[]).sort();
  for (const [n, node] of nodes.entries()) {
    const own = keys.filter((key) => setup.to.nodeOf(key) === n);
    expect(await keysIn(node)).toEqual(own.sort());
    const stats = String(await node.call('INFO', 'commandstats'));
    const restores = Number(/cmdstat_restore:calls=(\d+)/.exec(stats)?.[1] ?? 0);
    // The reshard's checks move a trial key between each pair of shards.
    const trials = restores - own.filter((key) => setup.from.nodeOf(key) !== n).length;
    expect([0, 1, 2]).toContain(trials);
  }
  for (const client of clients) {
    expect(await client.pipeline([['MGET', ...keys], ['DBSIZE']])).toEqual([keys, keys.length]);
  }
});

it('never brings back a key that was deleted, expired or renamed during the move', async () => {
  const setup = await ReshardingProxies.open();
  const [one, other] = await setup.clients();
  const endings = ['DEL K', 'UNLINK K', 'LPOP K', 'PEXPIREAT K 1', 'RENAME K K:new', 'MOVE K 1'];
  const keys = endings.map(() => setup.movingKey());
  await runLines(one, ...keys.map((key) => `RPUSH ${key} only`));
  await setup.begin();
  const replies = await runLines(one, ...endings.map((it, n) => it.replaceAll(/\bK\b/g, keys[n]!)));
  expect(replies).toEqual([1, 1, 'only', 1, 'OK', 1]);
  expect(await other.call('EXISTS', ...keys)).toBe(0);
  await setup.goBack();
  expect(await other.call('EXISTS', ...keys)).toBe(0);
  await setup.finish();
  expect(await other.call('EXISTS', ...keys)).toBe(0);
});

it('has MOVE and COPY respect a key that is yet to move in the other database', async () => {
  const setup = await ReshardingProxies.open();
  const [one, other] = await setup.clients();
  const [a, b, c] = [setup.movingKey(), setup.movingKey(), setup.movingKey()];
  await runLines(one, `MSET ${a} 0 ${b} 0 ${c} 0`, 'SELECT 1', `MSET ${a} 1 ${b}:to 1 ${c}:to 1`);
  await setup.begin();
  const lines = [`MOVE ${a} 1`, `COPY ${b} ${b}:to DB 1`, `COPY ${c} ${c}:to DB 1 REPLACE`];
  expect(await runLines(other, ...lines)).toEqual([0, 0, 1]);
  await setup.finish();
  expect(await one.call('MGET', a, `${b}:to`, `${c}:to`)).toEqual(['1', '1', '0']);
});

it('gives commands over several keys all of them, though none has moved yet', async () => {
  const setup = await ReshardingProxies.open();
  const [one, other] = await setup.clients();
  const [a, b, c, d] = range(4).map(() => setup.movingKey());
  const staying = setup.stayingKey();
  await runLines(one, `SADD ${a} 1 2`, `SADD ${staying} 2 3`, `ZADD ${b}:x 1 m`, `ZADD ${b}:y 2 m`);
  await runLines(one, `SET ${c}:x 1`, `RPUSH ${d} p q`, `MSET ${d}:w:p 2 ${d}:w:q 1`);
  await setup.begin();
  expect(
    await runLines(
      other,
      `SINTER ${a} ${staying}`,
      `ZUNION 2 ${b}:x ${b}:y WITHSCORES`,
      `MSETNX ${c}:y 2 ${c}:x 2`,
      `SORT ${d} BY ${d}:w:* GET # GET ${d}:w:*`,
    ),
  ).toEqual([['2'], ['m', '3'], 0, ['q', '1', 'p', '2']]);
});
