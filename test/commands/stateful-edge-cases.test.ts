// Tests edge cases of blocking commands, WATCH, pub/sub, tracking and scripts.

import { expect, it } from 'vitest';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { switchover } from '../../src/operations/switchover/switchover.js';
import { codeOf, rawReplies, send } from '../support/command-lines.js';
import { Connection } from '../support/connection.js';
import { setUpFleet, SHARD } from '../support/manual-failover.js';
import { offsetOf } from '../support/nodes.js';
import { testFleet, testProxy } from '../support/proxy.js';

it('invalidates the key of a blocking read at once, since its link tracks nothing', async () => {
  const proxy = await testProxy(await testFleet({ replicas: 0, sentinels: 0 }));
  const client = await proxy.connect();
  await rawReplies(client, ['HELLO 3', 'XADD events 1-1 f v', 'CLIENT TRACKING ON']);
  await rawReplies(client, ['XREAD BLOCK 0 STREAMS events 0']);
  expect(await client.next()).toEqual(['invalidate', ['events']]);
});

it('does not pass a watched key on to the next client when the first left while its link was opening', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const [proxy, master] = [await testProxy(fleet), fleet.shards[0]!.nodes[0]!];
  const [gone, client] = [await proxy.connect(), await proxy.connect()];
  const id = Number(await gone.call('CLIENT', 'ID'));
  await client.call('GET', 'theirs');
  master.freeze();
  send(gone, 'WATCH theirs');
  await expect.poll(() => client.call('CLIENT', 'LIST', 'ID', id)).toContain('cmd=watch');
  await client.call('CLIENT', 'KILL', 'ID', id);
  master.thaw();
  await client.call('WATCH', 'mine');
  await master.call('SET', 'theirs', 'a');
  expect((await rawReplies(client, ['MULTI', 'INCR mine', 'EXEC'])).at(-1)).toBe('*1\r\n:1\r\n');
});

it('does not confirm a subscription that a node at maxclients could not take', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet);
  const [subscriber, client] = [await proxy.connect(), await proxy.connect()];
  await client.call('GET', 'a');
  await fleet.shards[0]!.nodes[0]!.call('CONFIG', 'SET', 'maxclients', 1);
  const isConfirmed = Array.isArray(await subscriber.call('SUBSCRIBE', 'news'));
  expect(await client.call('PUBLISH', 'news', 'a')).toBe(isConfirmed ? 1 : 0);
});

it('claims no replica for WAIT when the proxy may not publish', async (test) => {
  const { expect } = test;
  const setup = await setUpFleet(test);
  for (const node of [setup.master, setup.replica]) {
    await node.call('ACL', 'SETUSER', 'app', 'on', '>secret', '~*', 'resetchannels', '+@all');
  }
  const proxy = await setup.proxy({ backend: { username: 'app', password: 'secret' } });
  const client = await proxy.connect();
  await rawReplies(client, ['SET key a', 'WAIT 1 0', 'WAIT 1 0']);
  const offset = await offsetOf(setup.master);
  const confirmed = async () => (await setup.master.info('replication')).slave0!;
  await expect
    .poll(async () => Number(/offset=(\d+)/.exec(await confirmed())![1]))
    .toBeGreaterThanOrEqual(offset);
  setup.replica.freeze();
  await client.call('SET', 'key', 'b');
  expect(await client.call('WAIT', 1, 50)).not.toBe(1);
});

it('loses no message of a busy channel in a switchover', async (test) => {
  const { expect } = test;
  const proxy = await (await setUpFleet(test, { shards: 2 })).proxy();
  const [subscriber, client] = [await proxy.connect(), await proxy.connect()];
  await subscriber.call('SUBSCRIBE', 'news');
  let isOver = false;
  const options = { shard: SHARD, to: null, catchUpMs: 10_000, onStep() {} };
  const moving = switchover(proxy.settings, options).finally(() => (isOver = true));
  const counts = new Set();
  while (!isOver) counts.add(codeOf(await client.call('PUBLISH', 'news', 'a')));
  await moving;
  expect([...counts]).toEqual([1]);
});

/** Newer servers answer 0 to CLIENT UNBLOCK of a client that the current CLIENT PAUSE holds. */
async function unblocksPaused(master: LocalNode): Promise<boolean> {
  const direct = await Connection.open(master.address);
  const id = Number(await direct.call('CLIENT', 'ID'));
  const blocked = async () => (await master.info('clients')).blocked_clients;
  send(direct, 'BLPOP other 0');
  await expect.poll(blocked).toBe('1');
  const count = await master.call('CLIENT', 'UNBLOCK', id, 'ERROR');
  await master.call('CLIENT', 'KILL', 'ID', id);
  await expect.poll(blocked).toBe('0');
  return count === 1;
}

it.each([
  ['TIMEOUT', '*-1\r\n'],
  ['ERROR', '-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n'],
])('either unblocks a paused pop with %s or runs it, and never does both', async (how, reply) => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const [proxy, master] = [await testProxy(fleet), fleet.shards[0]!.nodes[0]!];
  const [popper, client] = [await proxy.connect(), await proxy.connect()];
  const id = Number(await popper.call('CLIENT', 'ID'));
  await client.call('RPUSH', 'list', 'a');
  await master.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
  const isUnblocked = await unblocksPaused(master);
  const popped = popper.raw('BLPOP', 'list', 0);
  const blocked = async () => (await master.info('clients')).blocked_clients;
  await expect.poll(blocked).toBe('1');

  expect(await client.call('CLIENT', 'UNBLOCK', id, how)).toBe(isUnblocked ? 1 : 0);
  if (isUnblocked) expect(await popped).toBe(reply);
  await expect.poll(blocked).toBe(isUnblocked ? '0' : '1');
  await master.call('CLIENT', 'UNPAUSE');
  if (!isUnblocked) expect(await popped).toBe('*2\r\n$4\r\nlist\r\n$1\r\na\r\n');
  expect(await client.call('LRANGE', 'list', 0, -1)).toEqual(isUnblocked ? ['a'] : []);
});

it('delivers a message that PUBLISH has counted before it confirms UNSUBSCRIBE', async () => {
  const proxy = await testProxy(await testFleet({ shards: 2, replicas: 0, sentinels: 0 }));
  const [subscriber, client] = [await proxy.connect(), await proxy.connect()];
  for (let n = 0; n < 500; n++) {
    await subscriber.call('SUBSCRIBE', 'news');
    expect(await client.call('PUBLISH', 'news', n)).toBe(1);
    expect(await subscriber.call('UNSUBSCRIBE', 'news')).toEqual(['message', 'news', `${n}`]);
    await subscriber.next();
  }
});

it('drops the cache of a client that turns tracking on inside a transaction', async () => {
  const proxy = await testProxy(await testFleet({ replicas: 0, sentinels: 0 }));
  const client = await proxy.connect();
  await rawReplies(client, ['HELLO 3', 'MULTI', 'CLIENT TRACKING ON', 'GET a', 'EXEC']);
  expect(await client.next()).toEqual(['invalidate', null]);
});

it('loads and runs a script while another shard is down', async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, { failover: { holdMs: 100 } });
  const client = await proxy.connect();
  await fleet.shards[0]!.nodes[0]!.kill();
  expect(codeOf(await client.call('GET', proxy.keyOn(0)))).toBe('MASTERDOWN');

  // The proxy skips the dead shard only while the other one is serving. On a busy machine that one
  // may still be connecting, or count as stalled for a moment after a slow reply.
  const expectOneShardMissing = () =>
    expect.poll(() => proxy.counter('shards_missing_from_totals')).toBe(1);

  await expectOneShardMissing();
  const sha = String(await client.call('SCRIPT', 'LOAD', 'return 7'));
  await expectOneShardMissing();
  expect(await client.call('SCRIPT', 'EXISTS', sha)).toEqual([1]);
  expect(await client.call('EVALSHA', sha, 1, proxy.keyOn(1))).toBe(7);
  await expectOneShardMissing();
});
