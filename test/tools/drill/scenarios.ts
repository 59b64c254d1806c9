// Defines the faults that the drill injects. Each `inject` returns once its fault is over.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { CLUSTER_SCENARIOS } from './cluster-scenarios.js';
import type { ClusterShards } from '../../support/cluster-shards.js';
import { whileCut } from './partition.js';
import { RESHARD_SCENARIOS } from './reshard-scenarios.js';
import { setSyncDelay, SYNC_DELAY_SECONDS } from './sync-delay.js';
import type { Shards, DrillContext } from './drill-context.js';

/** This says what a fault may cost the clients. broken-promises.ts lists what no fault may cost. */
export type AllowedCost =
  | 'nothing'
  /** The master stays, but a reply may never arrive. */
  | 'write errors'
  /** Writes may fail, and those that no replica had may be lost. */
  | 'unreplicated writes'
  /** The replicas copy an empty master, so that not even their confirmation keeps a write. */
  | 'all data';

export interface Fault<F extends Shards> {
  readonly summary: string;
  readonly mayCost: AllowedCost;
  /** Each shard has this many replicas. The default is 1. */
  readonly replicas?: number;
  readonly needsNamespace?: boolean;
  inject(drill: DrillContext<F>): Promise<void>;
}

export interface Scenario extends Fault<Fleet> {
  readonly onCluster?: false;
  /** The fleet has one more shard, which is empty and which the proxies' file leaves out. */
  readonly grows?: boolean;
}

export interface ClusterScenario extends Fault<ClusterShards> {
  readonly onCluster: true;
  readonly movesSlots?: boolean;
}

/**
 * A fault that nothing else ends lasts this long, which is past down-after and the proxy's own
 * limits.
 */
const OUTAGE_MS = 2500;
/** The master runs ahead of its replicas for this long, which is within reads.maxLagMs. */
const LEAD_MS = 300;
const LINK_KILLS = 10;

const TABLE = {
  kill: {
    summary: 'a master is killed',
    mayCost: 'unreplicated writes',
    inject: (drill) => killMaster(drill, 0),
  },
  freeze: {
    summary: 'a master is frozen, and thawed once it has been replaced',
    mayCost: 'unreplicated writes',
    async inject(drill) {
      const master = await drill.fleet.master(0);
      master.freeze();
      await drill.untilReplaced(0, master);
      master.thaw();
    },
  },
  'sentinel-failover': {
    summary: 'SENTINEL FAILOVER',
    mayCost: 'nothing',
    async inject(drill) {
      const { fleet } = drill;
      const master = await fleet.master(0);
      await drill.until('Sentinel to accept a failover', () =>
        fleet.sentinels[0]!.call('SENTINEL', 'FAILOVER', fleet.shards[0]!.name),
      );
      await drill.untilReplaced(0, master);
    },
  },
  switchover: {
    summary: 'keelway switchover, while one more client writes straight to the master',
    mayCost: 'nothing',
    inject: switchOver,
  },
  'master-ahead': {
    summary: 'a master is killed with writes that its replica never received',
    mayCost: 'unreplicated writes',
    async inject(drill) {
      const master = await drill.fleet.master(0);
      const replicas = await drill.fleet.replicas(0);
      const tellReplicas = (...words: [string, ...string[]]): Promise<unknown> =>
        Promise.all(replicas.map((replica) => replica.call(...words)));
      // Freezing the replicas would not do, because they would later read what their kernel had
      // buffered.
      await tellReplicas('CONFIG', 'SET', 'masterauth', 'keeps it from reconnecting');
      await tellReplicas('CLIENT', 'KILL', 'TYPE', 'master');
      await sleep(LEAD_MS);
      await drill.until('the master to be ahead', async () => {
        const ahead = await master.info('replication');
        for (const replica of replicas) {
          const behind = await replica.info('replication');
          const lead = Number(ahead.master_repl_offset) - Number(behind.master_repl_offset);
          if (behind.master_link_status === 'up' || lead <= 0) throw new Error('it is not');
        }
      });
      await master.kill();
      await tellReplicas('CONFIG', 'SET', 'masterauth', '');
      await drill.untilReplaced(0, master);
    },
  },
  'restart-empty': {
    summary: 'a master without persistence restarts before Sentinel misses it',
    mayCost: 'all data',
    async inject(drill) {
      const master = await drill.fleet.master(0);
      await setSyncDelay(master, SYNC_DELAY_SECONDS);
      await master.restart();
      await drill.untilReplicasServe();
    },
  },
  'replica-killed': {
    summary: "a shard's only replica is killed, and comes back empty",
    mayCost: 'nothing',
    async inject(drill) {
      const replica = (await drill.fleet.replicas(0))[0]!;
      await replica.kill();
      await sleep(OUTAGE_MS);
      await replica.restart();
      await drill.untilReplicasServe();
    },
  },
  'replica-frozen': {
    summary: "a shard's only replica is frozen, and thawed",
    mayCost: 'nothing',
    async inject(drill) {
      const replica = (await drill.fleet.replicas(0))[0]!;
      replica.freeze();
      await sleep(OUTAGE_MS);
      replica.thaw();
      await drill.untilReplicasServe();
    },
  },
  'sentinels-lost': {
    summary: 'every sentinel is killed',
    mayCost: 'nothing',
    async inject({ fleet }) {
      await Promise.all(fleet.sentinels.map((sentinel) => sentinel.kill()));
      await sleep(OUTAGE_MS);
    },
  },
  'links-killed': {
    summary: `CLIENT KILL TYPE normal on every node, ${LINK_KILLS} times`,
    mayCost: 'write errors',
    async inject(drill) {
      const nodes = drill.fleet.shards.flatMap((shard) => shard.nodes);
      for (let n = 0; n < LINK_KILLS; n++) {
        await Promise.all(nodes.map((node) => node.call('CLIENT', 'KILL', 'TYPE', 'normal')));
        await drill.load.progress();
      }
    },
  },
  'two-shards': {
    summary: 'both masters are killed at once',
    mayCost: 'unreplicated writes',
    async inject(drill) {
      await Promise.all([killMaster(drill, 0), killMaster(drill, 1)]);
    },
  },
  'back-to-back': {
    summary: 'a master is killed, and its successor as soon as it takes writes',
    mayCost: 'unreplicated writes',
    // The third replica is for the last master, which could take no writes under writes.ack:
    // replica without one.
    replicas: 3,
    async inject(drill) {
      await killMaster(drill, 0);
      await killMaster(drill, 0);
    },
  },
  'master-cut-off': {
    summary: 'a master loses its replica and the sentinels, but not the proxies',
    mayCost: 'unreplicated writes',
    needsNamespace: true,
    async inject(drill) {
      const master = await drill.fleet.master(0);
      await whileCut(master.address, 'fleet', () => drill.untilReplaced(0, master));
    },
  },
  'proxy-cut-off': {
    summary: 'the proxies lose a master that everybody else still reaches',
    mayCost: 'write errors',
    needsNamespace: true,
    async inject({ fleet }) {
      await whileCut((await fleet.master(0)).address, 'proxies', () => sleep(OUTAGE_MS));
    },
  },
  ...RESHARD_SCENARIOS,
} satisfies Record<string, Scenario>;

export type ScenarioName = keyof typeof TABLE | keyof typeof CLUSTER_SCENARIOS;
export const SCENARIOS: Readonly<Record<ScenarioName, Scenario | ClusterScenario>> = {
  ...TABLE,
  ...CLUSTER_SCENARIOS,
};

async function killMaster(drill: DrillContext, shard: number): Promise<void> {
  const master = await drill.fleet.master(shard);
  await master.kill();
  await drill.untilReplaced(shard, master);
}

async function switchOver(drill: DrillContext): Promise<void> {
  const { fleet, load, proxies } = drill;
  const master = await fleet.master(0);
  await load.writeDirectly(0, master.address);
  const output = await proxies[0]!.run('switchover', fleet.shards[0]!.name);
  drill.transcript.push(() => output);
  if ((await master.info('replication')).role === 'master') {
    throw new Error(`keelway switchover did not demote the master:\n${output}`);
  }
  await drill.untilReplaced(0, master);
}
