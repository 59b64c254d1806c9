// A cluster at its edges: the wrong one in a move, and masters that leave.

import { expect, it } from 'vitest';
import { libraryRecordOn, setUpClusterReshard } from '../../support/cluster-reshard.js';
import { configWithSeeds, testCluster } from '../../support/cluster.js';
import { slotOf } from '../../support/keys.js';
import { keysIn, nameOf } from '../../support/nodes.js';
import { clientWith } from '../../support/proxy.js';
import { kill, runReshard } from '../../support/reshard.js';

it('refuses to resume a move into another cluster than it began with', async () => {
  const [first, second] = await Promise.all([testCluster(), testCluster()]);
  const setup = await setUpClusterReshard(first);
  const client = await clientWith(setup.old);
  await kill(await setup.underWay());
  const outcome = await runReshard(setup.old, configWithSeeds(...second.nodes)).catch(
    () => 'refused',
  );
  expect.soft(outcome).toBe('refused');
  expect.soft((await keysIn(second.nodes)).length).toBe(0);
  const values = (await client.call('MGET', ...setup.names)) as unknown[];
  expect(values.filter((it) => it === null).length).toBe(0);
});

it('does not take another cluster for the one that the fleet has moved into', async () => {
  const [first, second] = await Promise.all([testCluster(), testCluster()]);
  const setup = await setUpClusterReshard(first);
  await runReshard(setup.old, setup.next);
  const outcome = await runReshard(setup.old, configWithSeeds(...second.nodes)).catch(
    () => 'refused',
  );
  expect.soft(outcome).toBe('refused');
  expect(await libraryRecordOn(second.nodes[0]!)).toBeNull();
});

it('keeps a blocked client whose master gives up its last slot and turns replica', async () => {
  const cluster = await testCluster({ nodeConfig: ['cluster-allow-replica-migration yes'] });
  const slot = slotOf('visit');
  const home = await cluster.masterOf(slot);
  const guest = await cluster.addMaster();
  await cluster.moveSlot(slot, guest);
  const [blocked, client] = [
    await clientWith(configWithSeeds(home)),
    await clientWith(configWithSeeds(home)),
  ];
  let popped: unknown;
  blocked.call('BLPOP', 'visit', 0).then(
    (it) => (popped = it),
    () => {},
  );
  await expect.poll(async () => (await guest.info('clients')).blocked_clients).toBe('1');
  await cluster.beginMove(slot, home);
  await home.call('CLUSTER', 'SETSLOT', slot, 'NODE', cluster.idOf(home));
  await expect.poll(async () => (await guest.info('replication')).role).toBe('slave');
  await client.call('RPUSH', 'visit', 'x');
  await expect.poll(() => popped, { timeout: 8000 }).toEqual(['visit', 'x']);
});

it('refuses a move while a proxy already serves the cluster', async () => {
  const setup = await setUpClusterReshard(await testCluster());
  await (await clientWith(setup.next)).call('DBSIZE');
  await expect(runReshard(setup.old, setup.next)).rejects.toThrow(
    'every proxy needs the old layout',
  );
});

it("says so when the old file names one of the cluster's nodes", async () => {
  const { nodes } = await testCluster();
  for (const node of nodes) {
    const shards = [{ name: 'own', address: nameOf(node) }];
    await expect(runReshard({ shards }, configWithSeeds(node))).rejects.toThrow(
      /is a node of the cluster|is in a Redis Cluster/,
    );
  }
});

it('counts keys while a master without slots is dead', async () => {
  const cluster = await testCluster();
  const guest = await cluster.addMaster();
  const client = await clientWith({
    ...configWithSeeds(cluster.nodes[0]!),
    failover: { holdMs: 1500 },
  });
  await client.call('DBSIZE');
  await guest.kill();
  expect(await client.call('DBSIZE')).toBe(0);
});

it('leads a proxy with the old file to a cluster whose only given seed has died', async () => {
  const cluster = await testCluster();
  const setup = await setUpClusterReshard(cluster);
  const seed = await cluster.addMaster();
  await runReshard(setup.old, configWithSeeds(seed));
  await seed.kill();
  const client = await clientWith(setup.old);
  expect(await client.call('EXISTS', ...setup.names)).toBe(setup.names.length);
});
