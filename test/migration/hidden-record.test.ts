// The layout record is on every shard, and no client can tell.

import { expect, it } from 'vitest';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { GROW, ReshardingProxies, type LayoutChange } from './resharding-proxies.js';
import { runLines } from '../support/command-lines.js';
import { ErrorReply } from '../support/connection.js';

const TO_ONE: LayoutChange = { from: GROW.to, to: { shards: [0] } };
const ENDS = [
  ['three shards', GROW],
  ['one shard', TO_ONE],
] as const;

const fill = (line: string) => line.replaceAll(/\bR\b/g, RECORD_KEY);

async function resharded(change = GROW) {
  const setup = await ReshardingProxies.open(change);
  await setup.finish();
  const [client] = await setup.clients();
  return { setup, client, records: await setup.records() };
}

it.each(ENDS)('on %s, it reads as missing and is neither listed nor counted', async (_, change) => {
  const { client } = await resharded(change);
  const reads = ['GET R', 'MGET R a R', 'EXISTS R a', 'TYPE R', 'TTL R', 'STRLEN R', 'DUMP R'];
  const missing = [null, [null, null, null], 0, 'none', -2, 0, null];
  expect(await runLines(client, ...reads.map(fill))).toEqual(missing);
  expect(await runLines(client, ...['MEMORY USAGE R', 'OBJECT ENCODING R'].map(fill))).toEqual([
    null,
    null,
  ]);
  expect((await runLines(client, 'MULTI', fill('GET R'), 'EXEC')).at(-1)).toEqual([null]);
  expect(await runLines(client, 'KEYS *', 'DBSIZE', 'RANDOMKEY')).toEqual([[], 0, null]);
  expect(await client.call('INFO', 'keyspace')).not.toContain('db0');

  await runLines(client, 'SET only 1');
  expect(await runLines(client, 'KEYS *', 'DBSIZE', 'RANDOMKEY')).toEqual([['only'], 1, 'only']);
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
  const replies = await runLines(
    client,
    'MULTI',
    'KEYS *',
    'DBSIZE',
    'RANDOMKEY',
    'SCAN 0',
    'EXEC',
  );
  expect(replies.at(-1)).toEqual([[], 0, null, ['0', []]]);
});

it.each(ENDS)('on %s, a write to it gets an error', async (_, change) => {
  const { setup, client, records } = await resharded(change);
  const twin = `{${RECORD_KEY}}`;
  await runLines(client, `SET ${twin} 1`);
  for (const line of [
    ...['SET R x', 'APPEND R x', 'DEL R', 'UNLINK a R', 'MSET a 1 R x', 'GETDEL R', 'EXPIRE R 1'],
    ...['GETEX R EX 1', 'MOVE R 1', `RENAME R ${twin}`, `RENAME ${twin} R`, 'BLPOP R 0'],
    ...[`COPY ${twin} R REPLACE`, `SUNIONSTORE R ${twin}:set`, `SORT ${twin}:set STORE R`],
  ]) {
    const [reply] = await runLines(client, fill(line));
    expect(reply, line).toEqual(new ErrorReply(expect.stringContaining('reserved')));
  }
  expect((await runLines(client, 'MULTI', fill('DEL R'), 'EXEC')).at(-1)).toBeInstanceOf(
    ErrorReply,
  );
  expect(await client.call('EXISTS', 'a')).toBe(0);
  expect(await setup.records()).toEqual(records);
});

it.each([
  ['with room to spare', 0],
  ['over maxmemory', 1],
])('on nodes %s, flushes and swaps do their work and keep it', async (_, maxmemory) => {
  const { setup, client, records } = await resharded();
  const limit = (bytes: number) =>
    Promise.all(setup.masters.map((node) => node.call('CONFIG', 'SET', 'maxmemory', bytes)));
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
    await runLines(client, 'SELECT 1', 'SET key one', 'SELECT 0', 'SET key zero');
    await limit(maxmemory);
    expect(await runLines(client, ...lines)).toEqual(lines.map(() => 'OK'));
    expect(await setup.records(), lines.join()).toEqual(records);
    await limit(0);
    const [, zero, , one] = await runLines(client, 'SELECT 0', 'GET key', 'SELECT 1', 'GET key');
    expect([zero, one], lines.join()).toEqual(left);
    for (const node of setup.masters)
      expect((await node.info('keyspace')).db1 ?? '').not.toMatch(/keys=2/);
  }
  expect(setup.proxies.flatMap(({ logs }) => logs.map(({ msg }) => msg))).not.toContain(
    'restored the layout record',
  );
});

it('a flush inside MULTI keeps it, and a mistaken one gets the same error as Redis', async () => {
  const { setup, client, records } = await resharded();
  expect((await runLines(client, 'SET key 1', 'MULTI', 'FLUSHALL', 'EXEC')).at(-1)).toEqual(['OK']);
  const mistakes = ['FLUSHALL SOON', 'FLUSHDB SYNC ASYNC', 'SWAPDB 0 99', 'SWAPDB x 0'];
  expect(await runLines(client, ...mistakes)).toEqual(
    await runLines(await setup.direct(0), ...mistakes),
  );
  expect(await setup.records()).toEqual(records);
});

it('is restored after a flush on the nodes themselves', async () => {
  const { setup, client, records } = await resharded();
  await Promise.all(setup.masters.map((node) => node.call('FLUSHALL')));
  const key = setup.movingKey();
  await runLines(client, `SET ${key} 1`);
  expect(await setup.masters[2]!.call('GET', key)).toBe('1');
  await expect.poll(() => setup.records()).toEqual(records);
});
