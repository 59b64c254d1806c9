// Tests edge cases on a Redis Cluster: forged redirects, moving streams, long holds, and subscriber
// links that reconnect.

import { expect, it } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { MessageDeduplicator } from '../../../src/commands/services/pubsub/message-deduplicator.js';
import { sharedCluster } from '../../support/cluster.js';
import { errorIn } from '../../support/command-lines.js';
import { range } from '../../support/keys.js';
import { errorCountOf, untilBlockedOn } from '../../support/nodes.js';

const shared = sharedCluster();

it('runs a script once that deletes its key in a migrating slot and returns ASK', async () => {
  const [client, { a, to, number, begin }] = await Promise.all([shared.client(), shared.slot()]);
  await client.call('SET', a, 1);
  await begin();
  const forged = `ASK ${number} ${formatAddress(to.address)}`;
  const script = `if redis.call("DEL", KEYS[1]) == 0 then return "second run" end return redis.error_reply(ARGV[1])`;
  const reply = await client.call('EVAL', script, 1, a, forged);
  expect(errorIn(reply) || reply).toMatch(/^INDOUBT /);
});

it('never says that a script did not run, when a later command deletes its key', async () => {
  const [client, { a, begin }] = await Promise.all([shared.client(), shared.slot()]);
  await client.call('SET', a, 1);
  await begin();
  const script = 'redis.call("INCR", KEYS[1]) return redis.error_reply("TRYAGAIN later")';
  const [failure, value] = await client.pipeline([
    ['EVAL', script, 1, a],
    ['GETDEL', a],
  ]);
  expect([errorIn(failure), value]).toEqual([expect.stringMatching(/^INDOUBT /), '2']);
});

it('keeps XREADGROUP blocked while its stream moves', async () => {
  const [proxy, { a, from, move }] = await Promise.all([shared.proxy(), shared.slot()]);
  const [client, producer] = [await proxy.connect(), await proxy.connect()];
  await producer.call('XGROUP', 'CREATE', a, 'g', '$', 'MKSTREAM');
  const reply = client.call('XREADGROUP', 'GROUP', 'g', 'c', 'BLOCK', 0, 'STREAMS', a, '>');
  await untilBlockedOn([from], 1);
  await move();
  await producer.call('XADD', a, '1-1', 'n', 1);
  expect(await reply).toEqual([[a, [['1-1', ['n', '1']]]]]);
});

it('splits an MGET that follows a command whose hold ran out', async () => {
  const client = await shared.client({ failover: { holdMs: 600 } });
  const { a, b, moveHalfway } = await shared.slot();
  await client.call('MSET', a, 'a', b, 'b');
  await moveHalfway(a);
  const [, values] = await client.pipeline([
    ['RENAME', a, b],
    ['MGET', a, b],
  ]);
  expect(values).toEqual(['a', 'b']);
});

it('answers a pipeline of MGETs in a half-moved slot that takes longer than the hold', async () => {
  const client = await shared.client({ failover: { holdMs: 1000 } });
  const { a, b, moveHalfway } = await shared.slot();
  await client.call('MSET', a, 'a', b, 'b');
  await moveHalfway(a);
  const replies = await client.pipeline(range(500).map(() => ['MGET', a, b]));
  expect(replies.filter(errorIn).length).toBe(0);
});

it('confirms a first SSUBSCRIBE only once the new owner has it', async () => {
  const [proxy, { a, move }] = await Promise.all([shared.proxy(), shared.slot()]);
  const [subscriber, publisher] = [await proxy.connect(), await proxy.connect()];
  await publisher.call('DBSIZE');
  await move();
  await subscriber.call('SSUBSCRIBE', a);
  expect(await publisher.call('SPUBLISH', a, 'x')).toBe(1);
});

it('restores a shard channel whose subscriber link reconnected while the cluster was down', async () => {
  const [proxy, { a, from, number }] = await Promise.all([shared.proxy(), shared.slot()]);
  const [subscriber, publisher] = [await proxy.connect(), await proxy.connect()];
  await subscriber.call('SSUBSCRIBE', a);
  await from.call('CONFIG', 'SET', 'cluster-allow-pubsubshard-when-down', 'no');
  await from.call('CLUSTER', 'DELSLOTS', number + 1);
  await expect.poll(() => from.call('CLUSTER', 'INFO')).toContain('state:fail');
  const before = await errorCountOf(from, 'CLUSTERDOWN');
  await from.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await expect.poll(() => errorCountOf(from, 'CLUSTERDOWN')).toBeGreaterThan(before);
  await from.call('CLUSTER', 'ADDSLOTS', number + 1);
  await expect.poll(() => publisher.call('SPUBLISH', a, 'x'), { timeout: 4000 }).toBe(1);
});

it('passes a repeated message on after each subscriber link has missed a copy', () => {
  const [deduplicator, a, b, c] = [new MessageDeduplicator(), {}, {}, {}];
  const heartbeat = (heard: object[], n: number): number => {
    const passed = heard.filter((link) =>
      deduplicator.isFirst(Buffer.from('beat'), link, 3, n * 30_000),
    );
    for (const link of [a, b, c])
      if (!heard.includes(link)) deduplicator.onReconnect(link, n * 30_000);
    return passed.length;
  };
  expect(
    [
      [b, c],
      [a, b, c],
      [a, c],
      [a, b, c],
      [a, b],
    ].map(heartbeat),
  ).toEqual([1, 1, 1, 1, 1]);
});
