// Defines the drill's scenarios on a Redis Cluster.

import { formatAddress } from '../../../src/io/address.js';
import { findRedis } from '../../../src/operations/local-fleet/redis-binary.js';
import { timeProcess } from '../bench/timed-process.js';
import type { ClusterShards } from '../../support/cluster-shards.js';
import { slotOf } from '../../support/keys.js';
import { Keyspace } from './keyspace.js';
import type { ClusterScenario } from './scenarios.js';
import type { DrillContext } from './drill-context.js';

export const CLUSTER_MASTERS = 3;
/** redis-cli takes a master's lowest slots, which for the first master start at 0. */
const RESHARD = { from: 0, to: 1, slots: 4000 };

export const CLUSTER_SCENARIOS = {
  'cluster-kill': {
    summary: "a cluster's master is killed",
    mayCost: 'unreplicated writes',
    onCluster: true,
    async inject(drill) {
      const master = await drill.fleet.master(0);
      await master.kill();
      await drill.untilReplaced(0, master);
    },
  },
  'cluster-freeze': {
    summary: "a cluster's master is frozen, and thawed once it has been replaced",
    mayCost: 'unreplicated writes',
    onCluster: true,
    async inject(drill) {
      const master = await drill.fleet.master(0);
      master.freeze();
      await drill.untilReplaced(0, master);
      master.thaw();
    },
  },
  'cluster-failover': {
    summary: 'CLUSTER FAILOVER',
    mayCost: 'nothing',
    onCluster: true,
    async inject(drill) {
      const master = await drill.fleet.master(0);
      await (await drill.fleet.replicas(0))[0]!.call('CLUSTER', 'FAILOVER');
      await drill.untilReplaced(0, master);
    },
  },
  'cluster-reshard': {
    summary: `redis-cli --cluster reshard moves ${RESHARD.slots} slots, under INCRs and wide MGETs`,
    mayCost: 'nothing',
    onCluster: true,
    movesSlots: true,
    inject: reshard,
  },
} satisfies Record<string, ClusterScenario>;

export function clusterKeyspace(fleet: ClusterShards, { movesSlots }: ClusterScenario): Keyspace {
  const before = { shards: fleet.shards.length, shardOf: (key: string) => fleet.shardOf(key) };
  if (!movesSlots) return new Keyspace(before);
  const { from, to, slots } = RESHARD;
  const shardOf = (key: string): number => (slotOf(key) < slots ? to : fleet.shardOf(key));
  return new Keyspace(before, { ...before, shardOf }, [[from, to]]);
}

async function reshard(drill: DrillContext<ClusterShards>): Promise<void> {
  const { fleet, load, proxies, sandbox } = drill;
  const [from, to] = [await fleet.master(RESHARD.from), await fleet.master(RESHARD.to)];
  await load.count(proxies.map(({ address }) => address));
  await load.progress();

  const args = [
    ...['--cluster', 'reshard', formatAddress(from.address), '--cluster-yes'],
    ...['--cluster-from', fleet.cluster.idOf(from), '--cluster-to', fleet.cluster.idOf(to)],
    ...['--cluster-slots', String(RESHARD.slots)],
  ];
  const { cli } = findRedis();
  const seconds = await timeProcess(cli, () => sandbox.spawn(cli, args));
  drill.homes = drill.keyspace.after;

  const errors = await from.info('errorstats');
  const redirects = ['MOVED', 'ASK', 'TRYAGAIN'].map(
    (code) => `${code} ${errors[`errorstat_${code}`] ?? 'count=0'}`,
  );
  const summary = `The reshard took ${seconds.toFixed(1)} s. Its source said ${redirects.join(', ')}.`;
  drill.transcript.push(() => summary);
  if (!errors.errorstat_ASK) throw new Error(`no command met a half-moved slot. ${summary}`);
}
