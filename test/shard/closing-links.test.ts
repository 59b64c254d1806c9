// The proxy's links to nodes do not pile up as masters change.

import { it } from 'vitest';
import { setUpFleet, SHARD } from '../support/manual-failover.js';
import { clientsOf } from '../support/nodes.js';

it('closes its links to each replaced master, and all links when it stops', async (test) => {
  const { expect } = test;
  const { fleet, sentinel, ...setup } = await setUpFleet(test);
  const proxy = await setup.proxy({ reads: { from: 'master' } });
  const client = await proxy.connect();
  const linksOf = async (node: typeof sentinel) => (await clientsOf(node)).length;
  let [master, replica] = [setup.master, setup.replica];
  await client.call('SET', 'count', 0);

  for (let round = 1; round <= 3; round++) {
    await expect.poll(() => proxy.replicasInRotation()).toBe(1);
    await expect.poll(() => sentinel.call('SENTINEL', 'FAILOVER', SHARD)).toBe('OK');
    await expect.poll(() => proxy.counter('failovers')).toBe(round);
    [master, replica] = [replica, master];
    // Sentinel would demote the old master much later and kill its clients, which would hide a
    // leak.
    await replica.call('REPLICAOF', master.address.host, master.address.port);
    expect(await client.call('INCR', 'count')).toBe(round);

    // The proxy should have a probe on each node, and one link for commands.
    await expect.poll(() => Promise.all([master, replica].map(linksOf))).toEqual([2, 1]);
  }

  await proxy.close();
  await expect.poll(() => Promise.all(fleet.shards[0]!.nodes.map(linksOf))).toEqual([0, 0]);
});
