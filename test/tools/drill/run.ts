// Runs one scenario once: it starts a fleet, proxies and the load, injects the fault, and then
// audits the result.

import { setTimeout as sleep } from 'node:timers/promises';
import { parseSettings } from '../../../src/config/parse.js';
import { formatAddress } from '../../../src/io/address.js';
import { startFleet } from '../../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { Connection } from '../../support/connection.js';
import { CLUSTER_MASTERS, clusterKeyspace } from './cluster-scenarios.js';
import { ClusterShards } from '../../support/cluster-shards.js';
import { FIRST_SHARDS, Keyspace } from './keyspace.js';
import { gatherOutcome } from './outcome.js';
import type { Outcome } from './outcome.js';
import { separableFleet } from './partition.js';
import { ProxyProcess } from './proxy-process.js';
import { valueOf } from './reader.js';
import { SCENARIOS } from './scenarios.js';
import type { AllowedCost, ClusterScenario, Fault, Scenario, ScenarioName } from './scenarios.js';
import { DrillContext, type Shards } from './drill-context.js';

/** The load goes on for this long after the fault, so that any after-effects show. */
const AFTER_FAULT_MS = 500;

export interface DrillOptions {
  readonly proxies: number;
  readonly sharedKeys: boolean;
  /** These settings are shaped like a config file. */
  readonly settings: object;
  /** This is Sentinel's down-after-milliseconds, or a cluster's cluster-node-timeout. */
  readonly downAfterMs: number;
  /**
   * Keeps the load on until a replaced master is demoted, which takes Sentinel some ten seconds.
   */
  readonly awaitsDemotion: boolean;
}

/** This describes a running fleet, and how the drill uses it. */
interface DrillFleet<F extends Shards> {
  readonly fleet: F;
  /** This throws on bad settings, so it is called only where the fleet is sure to be stopped. */
  readonly keyspace: () => Keyspace;
  readonly configFor: (shards: number) => object;
}

export async function runDrill(name: ScenarioName, options: DrillOptions): Promise<Outcome> {
  const scenario = SCENARIOS[name];
  const replicas = scenario.replicas ?? (needsSpareReplica(scenario.mayCost, options) ? 2 : 1);
  return scenario.onCluster
    ? runIn(await clusterFor(scenario, replicas, options), scenario, options)
    : runIn(await fleetFor(scenario, replicas, options), scenario, options);
}

export async function fleetFor(
  scenario: Pick<Scenario, 'grows' | 'needsNamespace'>,
  replicas: number,
  options: Pick<DrillOptions, 'settings' | 'downAfterMs'>,
) {
  const fleet = await startFleet({
    shards: FIRST_SHARDS + (scenario.grows ? 1 : 0),
    replicas,
    sentinels: 3,
    downAfterMs: options.downAfterMs,
    ...(scenario.needsNamespace ? separableFleet() : {}),
  });
  const configFor = (shards: number): object => ({
    ...options.settings,
    sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
    shards: fleet.shards.slice(0, shards).map((shard) => shard.name),
  });
  const keyspace = () => Keyspace.ofFleet(parseSettings(configFor(fleet.shards.length)));
  return { fleet, keyspace, configFor };
}

async function clusterFor(scenario: ClusterScenario, replicas: number, options: DrillOptions) {
  const fleet = await ClusterShards.start({
    masters: CLUSTER_MASTERS,
    replicas,
    nodeTimeoutMs: options.downAfterMs,
  });
  const configFor = (): object => ({ ...options.settings, ...fleet.config });
  return { fleet, keyspace: () => clusterKeyspace(fleet, scenario), configFor };
}

/** Runs the scenario on this fleet, and stops the fleet afterwards. */
async function runIn<F extends Shards>(
  drillFleet: DrillFleet<F>,
  scenario: Fault<F>,
  options: DrillOptions,
): Promise<Outcome> {
  const { fleet, configFor } = drillFleet;
  const sandbox = new Sandbox();
  try {
    const keyspace = drillFleet.keyspace();
    await preload(fleet, keyspace);
    const proxies = await Promise.all(
      Array.from({ length: options.proxies }, () =>
        ProxyProcess.start(sandbox, configFor(keyspace.before.shards)),
      ),
    );
    const drill = new DrillContext(fleet, proxies, keyspace, sandbox, configFor);
    await drill.untilReplicasServe();
    // A run that gets stuck is audited all the same: its findings are the best clue to why.
    const failure = await play(scenario, drill, options).then(
      () => null,
      (error: Error) => error.message,
    );
    await drill.load.stop();
    return await gatherOutcome(drill, failure);
  } finally {
    await Promise.all([sandbox.close(), fleet.stop()]);
  }
}

/** With writes.ack: replica, the promoted replica needs another to confirm its writes. */
function needsSpareReplica(mayCost: AllowedCost, { settings }: DrillOptions): boolean {
  const { writes } = settings as { writes?: { ack?: string } };
  return mayCost === 'unreplicated writes' && writes?.ack === 'replica';
}

export async function preload(fleet: Shards, { before, preloaded }: Keyspace): Promise<void> {
  for (let shard = 0; shard < before.shards; shard++) {
    const keys = preloaded.filter((key) => before.shardOf(key) === shard);
    const master = await Connection.open((await fleet.master(shard)).address);
    await master.pipeline(keys.map((key) => ['SET', key, valueOf(key)]));
    master.close();
  }
  await fleet.settled();
}

async function play<F extends Shards>(
  scenario: Fault<F>,
  drill: DrillContext<F>,
  options: DrillOptions,
): Promise<void> {
  const { fleet, load, proxies } = drill;
  const addresses = proxies.map(({ address }) => address);
  await load.start(addresses, options.sharedKeys);
  await load.progress();
  await scenario.inject(drill);
  if (options.awaitsDemotion) await fleet.settled();
  await drill.untilMastersAgreed();
  await sleep(AFTER_FAULT_MS);
  await load.progress();
}
