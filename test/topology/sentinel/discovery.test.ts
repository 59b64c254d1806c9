// Tests how a proxy finds masters, replicas and further sentinels through real sentinels.

import { expect, it } from 'vitest';
import { manualFailoverFleet, startFailover } from '../../support/manual-failover.js';
import { killAll, nameOf } from '../../support/nodes.js';
import { followedMaster, followedSentinels } from '../../support/proxy-state.js';
import { testProxy } from '../../support/proxy.js';

it('finds every shard through the last sentinel when the first is dead and the second frozen', async () => {
  const fleet = await manualFailoverFleet({ shards: 2 });
  await fleet.sentinels[0]!.kill();
  fleet.sentinels[1]!.freeze();
  const proxy = await testProxy(fleet);
  const client = await proxy.connect();

  for (const [index, { name, nodes }] of fleet.shards.entries()) {
    expect(await client.call('SET', proxy.keyOn(index), name)).toBe('OK');
    expect(await nodes[0]!.call('GET', proxy.keyOn(index))).toBe(name);
  }
  await expect.poll(() => proxy.replicasInRotation()).toBe(2);
});

it('follows a failover through a sentinel that joined later, with every configured one dead', async () => {
  const fleet = await manualFailoverFleet({ sentinels: 2 });
  const configured = [...fleet.sentinels];
  const proxy = await testProxy(fleet);
  const newSentinel = await fleet.addSentinel();
  await expect.poll(() => followedSentinels(proxy)).toContain(nameOf(newSentinel));
  await fleet.settled();

  await killAll(configured);
  const successor = await startFailover(fleet, newSentinel);

  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));
  expect(await (await proxy.connect()).call('SET', 'key', 'after')).toBe('OK');
  expect(await successor.call('GET', 'key')).toBe('after');
});

it('reads from a replica that joined later', async () => {
  const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 1 });
  const proxy = await testProxy(fleet);
  const client = await proxy.connect();
  expect(await client.call('SET', 'key', 'value')).toBe('OK');

  const replica = await fleet.addReplica(0);
  // This saves ten seconds. A sentinel older than Redis 7 refuses the command, so the test is
  // slower there.
  await fleet.sentinels[0]!.call('SENTINEL', 'DEBUG', 'INFO-PERIOD', 100).catch(() => {});

  await expect
    .poll(async () => [await client.call('GET', 'key'), await replica.info('commandstats')])
    .toEqual(['value', expect.objectContaining({ cmdstat_get: expect.any(String) })]);
});
