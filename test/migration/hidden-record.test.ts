// The layout record is on every shard, and no client can tell.

import { expect, it } from 'vitest';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { ErrorReply } from '../support/connection.js';
import { GROW, run, Stage, type Change } from './resharding-proxies.js';

const TO_ONE: Change = { from: GROW.to, to: { shards: [0] } };
const ENDS = [
  ['three shards', GROW],
  ['one shard', TO_ONE],
] as const;

const fill = (line: string) => line.replaceAll(/\bR\b/g, RECORD_KEY);

async function resharded(change = GROW) {
  const stage = await Stage.open(change);
  await stage.finish();
  const [client] = await stage.clients();
  return { stage, client, records: await stage.records() };
}

it.each(ENDS)('on %s, it reads as missing and is neither listed nor counted', async (_, change) => {
  const { client } = await resharded(change);
  const reads = ['GET R', 'MGET R a R', 'EXISTS R a', 'TYPE R', 'TTL R', 'STRLEN R', 'DUMP R'];
  const missing = [null, [null, null, null], 0, 'none', -2, 0, null];
  expect(await run(client, ...reads.map(fill))).toEqual(missing);
  expect(await run(client, ...['MEMORY USAGE R', 'OBJECT ENCODING R'].map(fill))).toEqual([
    null,
    null,
  ]);
  expect((await run(client, 'MULTI', fill('GET R'), 'EXEC')).at(-1)).toEqual([null]);
  expect(await run(client, 'KEYS *', 'DBSIZE', 'RANDOMKEY')).toEqual([[], 0, null]);
  expect(await client.call('INFO', 'keyspace')).not.toContain('db0');

  await run(client, 'SET only 1');
  expect(await run(client, 'KEYS *', 'DBSIZE', 'RANDOMKEY')).toEqual([['only'], 1, 'only']);
  expect(await client.call('INFO', 'keyspace')).toContain('db0:keys=1,');
  expect(await client.call('INFO')).toContain('db0:keys=1,');
  const scanned: string[] = [];
  let cursor = '0';
  do {
    const [next, page] = (await client.call('SCAN', cursor)) as [string, string[]];
    scanned.push(...page);
    cursor = next;
  } while (cursor !== '0');
  expect(scanned).toEqual(['only']);
});

it('on one shard, it is hidden inside MULTI too', async () => {
  const { client } = await resharded(TO_ONE);
  const replies = await run(client, 'MULTI', 'KEYS *', 'DBSIZE', 'RANDOMKEY', 'SCAN 0', 'EXEC');
  expect(replies.at(-1)).toEqual([[], 0, null, ['0', []]]);
});

it.each(ENDS)('on %s, a write to it gets an error', async (_, change) => {
  const { stage, client, records } = await resharded(change);
  const twin = `{${RECORD_KEY}}`;
  await run(client, `SET ${twin} 1`);
  for (const line of [
    ...['SET R x', 'APPEND R x', 'DEL R', 'UNLINK a R', 'MSET a 1 R x', 'GETDEL R', 'EXPIRE R 1'],
    ...['GETEX R EX 1', 'MOVE R 1', `RENAME R ${twin}`, `RENAME ${twin} R`, 'BLPOP R 0'],
    ...[`COPY ${twin} R REPLACE`, `SUNIONSTORE R ${twin}:set`, `SORT ${twin}:set STORE R`],
  ]) {
    const [reply] = await run(client, fill(line));
    expect(reply, line).toEqual(new ErrorReply(expect.stringContaining('reserved')));
  }
  expect((await run(client, 'MULTI', fill('DEL R'), 'EXEC')).at(-1)).toBeInstanceOf(ErrorReply);
  expect(await client.call('EXISTS', 'a')).toBe(0);
  expect(await stage.records()).toEqual(records);
});

it.each([
  ['with room to spare', 0],
  ['over maxmemory', 1],
])('on nodes %s, flushes and swaps do their work and keep it', async (_, maxmemory) => {
  const { stage, client, records } = await resharded();
  const limit = (bytes: number) =>
    Promise.all(stage.masters.map((node) => node.call('CONFIG', 'SET', 'maxmemory', bytes)));
  for (const [lines, left] of [
    [['FLUSHALL'], [null, null]],
    [['FLUSHALL ASYNC'], [null, null]],
    [['FLUSHDB'], [null, 'one']],
    [
      ['SELECT 1', 'FLUSHDB SYNC'],
      ['zero', null],
    ],
    [
      ['SELECT 1', 'FLUSHALL'],
      [null, null],
    ],
    [['SWAPDB 0 1'], ['one', 'zero']],
    [
      ['SELECT 1', 'SWAPDB 1 0'],
      ['one', 'zero'],
    ],
    [['SWAPDB 1 2'], ['zero', null]],
    [['SWAPDB 0 0'], ['zero', 'one']],
  ] as const) {
    await run(client, 'SELECT 1', 'SET key one', 'SELECT 0', 'SET key zero');
    await limit(maxmemory);
    expect(await run(client, ...lines)).toEqual(lines.map(() => 'OK'));
    expect(await stage.records(), lines.join()).toEqual(records);
    await limit(0);
    const [, zero, , one] = await run(client, 'SELECT 0', 'GET key', 'SELECT 1', 'GET key');
    expect([zero, one], lines.join()).toEqual(left);
    for (const node of stage.masters)
      expect((await node.info('keyspace')).db1 ?? '').not.toMatch(/keys=2/);
  }
  expect(stage.proxies.flatMap(({ logs }) => logs.map(({ msg }) => msg))).not.toContain(
    'restored the layout record',
  );
});

it('a flush inside MULTI keeps it, and a mistaken one gets the error of Redis', async () => {
  const { stage, client, records } = await resharded();
  expect((await run(client, 'SET key 1', 'MULTI', 'FLUSHALL', 'EXEC')).at(-1)).toEqual(['OK']);
  const mistakes = ['FLUSHALL SOON', 'FLUSHDB SYNC ASYNC', 'SWAPDB 0 99', 'SWAPDB x 0'];
  expect(await run(client, ...mistakes)).toEqual(await run(await stage.direct(0), ...mistakes));
  expect(await stage.records()).toEqual(records);
});

it('is restored after a flush on the nodes themselves', async () => {
  const { stage, client, records } = await resharded();
  await Promise.all(stage.masters.map((node) => node.call('FLUSHALL')));
  const key = stage.movingKey();
  await run(client, `SET ${key} 1`);
  expect(await stage.masters[2]!.call('GET', key)).toBe('1');
  await expect.poll(() => stage.records()).toEqual(records);
});
