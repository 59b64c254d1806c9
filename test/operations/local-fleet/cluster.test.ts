// The local cluster: it starts settled, grows, moves slots and fails over.

import { describe, expect, it, onTestFinished } from 'vitest';
import { startCluster } from '../../../src/operations/local-fleet/cluster.js';
import type { ClusterOptions, LocalCluster } from '../../../src/operations/local-fleet/cluster.js';

/** That of the hash tag `{a}`. */
const SLOT = 15495;

async function clusterOf(options: ClusterOptions): Promise<LocalCluster> {
  const cluster = await startCluster(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

describe('a local cluster', () => {
  it('starts with every replica listed by every node', async () => {
    const cluster = await clusterOf({ masters: 3, replicas: 1 });
    const masters = await cluster.masters();
    expect(masters).toHaveLength(3);
    expect(await cluster.masterOf(SLOT)).toBe(masters[2]);
    for (const node of cluster.nodes) {
      const slots = JSON.stringify(await node.call('CLUSTER', 'SLOTS'));
      for (const peer of cluster.nodes) expect(slots).toContain(cluster.idOf(peer));
    }
  });

  it('moves a slot to a new master, in halves or at once', async () => {
    const cluster = await clusterOf({ masters: 1, replicas: 0, password: 'secret' });
    const from = await cluster.masterOf(SLOT);
    await from.call('MSET', '{a}1', 'one', Buffer.from('{a}\xff', 'latin1'), 'two');
    const to = await cluster.addMaster();

    await cluster.beginMove(SLOT, to);
    await cluster.moveKeys(['{a}1'], to);
    await expect(from.call('GET', '{a}1')).rejects.toThrow(/^ASK/);
    await cluster.finishMove(SLOT, to);
    await expect(from.call('GET', '{a}1')).rejects.toThrow(/^MOVED/);
    expect(await to.call('DBSIZE')).toBe(2);

    await cluster.moveSlot(SLOT, from);
    expect(await from.call('GET', '{a}1')).toBe('one');
    expect(await cluster.masters()).toHaveLength(2);
  });

  it('follows a failover to a replica that was added', async () => {
    const cluster = await clusterOf({ masters: 2, replicas: 0 });
    const master = await cluster.masterOf(SLOT);
    const replica = await cluster.addReplica(master);
    expect((await cluster.replicasOf(master)).map(({ pid }) => pid)).toEqual([replica.pid]);

    await master.kill();
    await replica.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await cluster.settled();
    expect(await cluster.masterOf(SLOT)).toBe(replica);
  });
});
