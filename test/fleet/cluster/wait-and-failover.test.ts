// Tests replies in a cluster whose master is full, or is handing over to its replica.

import { expect, it, onTestFinished } from 'vitest';
import { sharedCluster } from '../../support/cluster.js';
import { pauseReplication, untilBlockedOn } from '../../support/nodes.js';

const shared = sharedCluster(1);

it('lets WAIT count the replicas of a master that is over its maxmemory', async () => {
  const [client, { a, b, from }] = await Promise.all([shared.client(), shared.slot()]);
  const [replica] = await shared.cluster.replicasOf(from);
  await client.call('MSET', a, 1, b, 1);
  await from.call('CONFIG', 'SET', 'maxmemory', 1);
  onTestFinished(async () => void (await from.call('CONFIG', 'SET', 'maxmemory', 0)));
  expect(await client.call('WAIT', 1, 0)).toBe(1);

  const release = await pauseReplication(replica);
  await client.call('DEL', a);
  expect(await client.call('WAIT', 1, 50)).toBe(0);
  await release();
  expect(await client.call('WAIT', 1, 0)).toBe(1);
  expect(await from.call('KEYS', '*')).toEqual([b]);
});

it('runs a script once on the new master when a planned failover had paused it', async () => {
  const [client, { a, from }] = await Promise.all([shared.client(), shared.slot()]);
  const [replica] = await shared.cluster.replicasOf(from);
  await client.call('SET', a, 0);
  await from.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
  const reply = client.call('EVAL', 'return redis.call("INCR", KEYS[1])', 1, a);
  await untilBlockedOn([from], 1);
  await replica.call('CLUSTER', 'FAILOVER');
  await expect.poll(async () => (await from.info('replication')).role).toBe('slave');
  await from.call('CLIENT', 'UNPAUSE');
  expect(await reply).toBe(1);
  expect(await replica.call('GET', a)).toBe('1');
});
