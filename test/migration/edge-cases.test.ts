// Tests edge cases of a reshard: a pipeline that has half run, a renamed shard, and a key that is a
// bare hash tag.

import { expect, it } from 'vitest';
import { installCommand } from '../../src/migration/fence.js';
import { layoutConfigOf } from '../../src/layout/record.js';
import { openingRecord } from '../../src/operations/reshard/next-step.js';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { RENAME, ReshardingProxies, SPLIT } from './resharding-proxies.js';
import { runLines } from '../support/command-lines.js';
import { range } from '../support/keys.js';

/**
 * Starts a move when shard 0 has run its share of a pipeline, and shard 1 has been sent none of it.
 */
async function halfRun(lines: (quick: string, slow: string) => string[], lastToRun = 'set') {
  const setup = await ReshardingProxies.open();
  const [quick, slow] = [0, 1].map((node) =>
    range(99)
      .map((n) => `key:${n}`)
      .find((key) => setup.from.nodeOf(key) === node && setup.to.nodeOf(key) === node),
  ) as [string, string];
  // No link to database 1 is open yet, and a frozen node lets none open.
  const [client] = await setup.clients();
  const node = await setup.direct(0, 1);
  await node.call('SET', quick, 'old');
  await client.call('SELECT', 1);
  await node.call('CONFIG', 'RESETSTAT');
  setup.masters[1]!.freeze();
  const replies = runLines(client, ...lines(quick, slow), `SET ${quick} new`);
  await expect.poll(() => node.call('INFO', 'commandstats')).toContain(`cmdstat_${lastToRun}:`);
  const move = { from: layoutConfigOf(setup.from.settings), renamed: [] };
  const record = openingRecord(null, layoutConfigOf(setup.to.settings), move);
  await (await setup.direct(0)).call(...installCommand(record));
  await node.call('CLIENT', 'KILL', 'TYPE', 'normal');
  await expect.poll(() => setup.proxies[0].logs.some(({ epoch }) => epoch === 1)).toBe(true);
  setup.masters[1]!.thaw();
  return { replies: await replies, value: await client.call('GET', quick) };
}

it('never shows a split read a write that its client sent later', async () => {
  const { replies } = await halfRun((quick, slow) => [`MGET ${quick} ${slow}`]);
  expect(replies).toEqual([['old', null], 'OK']);
});

it.each(['FLUSHDB', 'FLUSHALL'])(
  'never lets %s remove a key that its client wrote later',
  async (flush) => {
    expect(await halfRun(() => [flush], flush.toLowerCase())).toEqual({
      replies: ['OK', 'OK'],
      value: 'new',
    });
  },
);

it('never lets a split write undo one that its client sent later', async () => {
  const outcome = await halfRun((quick, slow) => [`MSET ${quick} first ${slow} first`]);
  expect(outcome).toEqual({ replies: ['OK', 'OK'], value: 'new' });
});

it('gives no error for a command to every shard when a move starts between two of them', async () => {
  expect((await halfRun(() => ['FUNCTION FLUSH'], 'function|flush')).replies).toEqual(['OK', 'OK']);
});

it('hands on a message once when its server has just got another name', async () => {
  const setup = await ReshardingProxies.open(RENAME);
  const [subscriber, publisher] = await setup.clients();
  await subscriber.call('SUBSCRIBE', 'news');
  await setup.finish();
  await runLines(publisher, 'PUBLISH news first');
  expect(await subscriber.next()).toEqual(['message', 'news', 'first']);
  expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', 'news', 0]);
});

it('gives a script the keys whose hash tag is the whole name of its declared key', async () => {
  const setup = await ReshardingProxies.open(SPLIT);
  const [client] = await setup.clients();
  await runLines(client, 'SET {queue}:count 41');
  await setup.begin();
  const script = "return redis.call('INCR', '{' .. KEYS[1] .. '}:count')";
  const reply = await client.call('EVAL', script, 1, 'queue');
  await setup.finish();
  expect([reply, await client.call('GET', '{queue}:count')]).toEqual([42, '42']);
});

it('does not name the layout record to a client that tracks in broadcast mode', async () => {
  const setup = await ReshardingProxies.open();
  await setup.finish();
  const [client, writer] = await setup.clients();
  await runLines(client, 'HELLO 3', 'CLIENT TRACKING ON BCAST');
  await runLines(writer, 'FLUSHALL', 'SET last 1');
  const named: string[] = [];
  while (!named.includes('last')) named.push(...(((await client.next()) as string[][])[1] ?? []));
  expect(named).not.toContain(RECORD_KEY);
});
