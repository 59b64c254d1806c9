// One run of one scenario: a fresh fleet and proxies, the load, the fault, and then the audit.

import { setTimeout as sleep } from 'node:timers/promises';
import { parseSettings } from '../../src/config/parse.js';
import { formatAddress } from '../../src/io/address.js';
import { startFleet } from '../../src/operations/local-fleet/fleet.js';
import type { Fleet } from '../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../src/operations/local-fleet/sandbox.js';
import { FIRST_SHARDS, Keyspace } from './keyspace.js';
import { gatherOutcome } from './outcome.js';
import type { Outcome } from './outcome.js';
import { separableFleet } from './partition.js';
import { ProxyProcess } from './proxy-process.js';
import { valueOf } from './reader.js';
import { SCENARIOS } from './scenarios.js';
import type { Scenario, ScenarioName } from './scenarios.js';
import { Stage } from './stage.js';

/** How long the load goes on after the fault, for whatever it left behind to show. */
const AFTERMATH_MS = 500;

export interface DrillOptions {
  readonly proxies: number;
  readonly sharedKeys: boolean;
  /** Shaped like a config file. */
  readonly settings: object;
  readonly downAfterMs: number;
  /** Keeps the load on until Sentinel has demoted a replaced master, some ten seconds later. */
  readonly awaitsDemotion: boolean;
}

export async function runDrill(name: ScenarioName, options: DrillOptions): Promise<Outcome> {
  const scenario = SCENARIOS[name];
  const fleet = await startFleet({
    shards: FIRST_SHARDS + (scenario.grows ? 1 : 0),
    replicas: scenario.replicas ?? (needsSpareReplica(scenario, options) ? 2 : 1),
    sentinels: 3,
    downAfterMs: options.downAfterMs,
    ...(scenario.needsNamespace ? separableFleet() : {}),
  });
  const sandbox = new Sandbox();
  try {
    const configFor = (shards: number): object => ({
      ...options.settings,
      sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
      shards: fleet.shards.slice(0, shards).map((shard) => shard.name),
    });
    const keyspace = new Keyspace(parseSettings(configFor(fleet.shards.length)));
    await preload(fleet, keyspace);
    const proxies = await Promise.all(
      Array.from({ length: options.proxies }, () =>
        ProxyProcess.start(sandbox, configFor(FIRST_SHARDS)),
      ),
    );
    const stage = new Stage(fleet, proxies, keyspace, sandbox, configFor);
    await stage.replicasInRotation();
    // A run that gets stuck is audited all the same: its findings are the best clue to why.
    const failure = await play(scenario, stage, options).then(
      () => null,
      (error: Error) => error.message,
    );
    await stage.load.stop();
    return await gatherOutcome(stage, failure);
  } finally {
    await Promise.all([sandbox.close(), fleet.stop()]);
  }
}

/** With writes.ack: replica, the promoted replica needs another to confirm its writes. */
function needsSpareReplica({ mayCost }: Scenario, { settings }: DrillOptions): boolean {
  const { writes } = settings as { writes?: { ack?: string } };
  return mayCost === 'unreplicated writes' && writes?.ack === 'replica';
}

async function preload(fleet: Fleet, keyspace: Keyspace): Promise<void> {
  for (let shard = 0; shard < FIRST_SHARDS; shard++) {
    const keys = keyspace.preloaded.filter((key) => keyspace.shardOf(key) === shard);
    await (await fleet.master(shard)).call('MSET', ...keys.flatMap((key) => [key, valueOf(key)]));
  }
  await fleet.settled();
}

async function play(scenario: Scenario, stage: Stage, options: DrillOptions): Promise<void> {
  const { fleet, load, proxies } = stage;
  const addresses = proxies.map(({ address }) => address);
  await load.start(addresses, options.sharedKeys);
  await load.progress();
  await scenario.strike(stage);
  if (options.awaitsDemotion) await fleet.settled();
  await stage.agreed();
  await sleep(AFTERMATH_MS);
  await load.progress();
}
