// Tests the ways to address a fleet: host names, IPv6, and fixed nodes beside shards under
// Sentinel.

import { networkInterfaces } from 'node:os';
import { expect, it } from 'vitest';
import type { Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { manualFailoverFleet, startFailover } from '../../support/manual-failover.js';
import { nameOf } from '../../support/nodes.js';
import { followedMaster, followedSentinels } from '../../support/proxy-state.js';
import { testProxy } from '../../support/proxy.js';

const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some((it) => it?.address === '::1');

async function expectServiceThroughFailover(fleet: Fleet, host: string): Promise<void> {
  const [master, replica] = fleet.shards[0]!.nodes;
  const proxy = await testProxy(fleet);
  const client = await proxy.connect();
  expect(await client.call('SET', 'key', 'before')).toBe('OK');
  expect(await followedMaster(proxy)).toBe(`${host}:${master!.address.port}`);
  await expect.poll(() => proxy.replicasInRotation()).toBe(1);

  await startFailover(fleet, fleet.sentinels[0]!);

  await expect.poll(() => followedMaster(proxy)).toBe(`${host}:${replica!.address.port}`);
  expect(await client.call('APPEND', 'key', ', after')).toBe(13);
  expect(await replica!.call('GET', 'key')).toBe('before, after');
}

it('serves through a failover when sentinels and nodes go by host name', async () => {
  const fleet = await manualFailoverFleet({
    sentinels: 1,
    host: 'localhost',
    sentinelConfig: ['sentinel resolve-hostnames yes', 'sentinel announce-hostnames yes'],
  });
  await expectServiceThroughFailover(fleet, 'localhost');
});

it.skipIf(!hasIpv6)('serves through a failover over IPv6', async () => {
  await expectServiceThroughFailover(
    await manualFailoverFleet({ sentinels: 1, host: '::1' }),
    '[::1]',
  );
});

it('follows a sentinel once, though it is configured by name and announced by address', async () => {
  const fleet = await manualFailoverFleet({ replicas: 0 });
  const [first, ...others] = fleet.sentinels;
  const byName = `localhost:${first!.address.port}`;
  const proxy = await testProxy(fleet, { sentinels: [byName] });

  await expect.poll(() => followedSentinels(proxy)).toEqual([byName, ...others.map(nameOf)].sort());
  expect(await first!.call('CLIENT', 'LIST', 'TYPE', 'pubsub')).toMatch(/^[^\n]+\n$/);
});

it('spreads keys over a fixed node and a shard under Sentinel, and fails over the latter', async () => {
  const fleet = await manualFailoverFleet({ sentinels: 1 });
  const legacy = await (await manualFailoverFleet({ replicas: 0, sentinels: 0 })).master(0);
  const proxy = await testProxy(fleet, {
    shards: ['shard-0', { name: 'legacy', address: nameOf(legacy) }],
  });
  const client = await proxy.connect();
  const keys = [proxy.keyOn(0), proxy.keyOn(1)] as const;
  expect(await client.call('MSET', keys[0], 'a', keys[1], 'b')).toBe('OK');

  const successor = await startFailover(fleet, fleet.sentinels[0]!);
  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));

  expect(await client.call('MSET', keys[0], 'c', keys[1], 'd')).toBe('OK');
  expect(await client.call('MGET', ...keys)).toEqual(['c', 'd']);
  expect(await successor.call('MGET', ...keys)).toEqual(['c', null]);
  expect(await legacy.call('MGET', ...keys)).toEqual([null, 'd']);
});
