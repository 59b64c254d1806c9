// Runs one history: it starts a fleet, proxies and clients, runs the reshard and the faults, and
// then checks the record.

import { setTimeout as sleep } from 'node:timers/promises';
import { nameOf } from '../../../../src/operations/local-fleet/inspection.js';
import { Sandbox } from '../../../../src/operations/local-fleet/sandbox.js';
import { SeededRandom } from '../../../fuzz/random.js';
import { FIRST_SHARDS } from '../keyspace.js';
import { ProxyProcess } from '../proxy-process.js';
import { fleetFor, preload } from '../run.js';
import { DrillContext } from '../drill-context.js';
import { misplacedKeys } from '../misplaced-keys.js';
import { check } from './checker.js';
import type { Findings } from './checker.js';
import { Clients } from './clients.js';
import type { FaultContext } from './faults.js';
import { plantLoss, readFinalKeys } from './final-keys.js';
import type { Append, Recording } from './recording.js';
import { ReshardRuns } from './reshard-runs.js';
import type { ReshardRun } from './reshard-runs.js';
import { RoundPlayer } from './rounds.js';
import type { PlayedFault } from './rounds.js';
import { REPLICAS } from './schedule.js';
import type { Round } from './schedule.js';
import { SharedKeys } from './shared-keys.js';

/** The second proxy's hold ends before most promotions, so that its clients meet MASTERDOWN. */
const SHORT_HOLD_MS = 1500;
/** The clients run alone for this long before each round, and after the last. */
const BETWEEN_ROUNDS_MS = 500;
/**
 * These are fractions of the run: the latest start of the reshard, and how long its rate makes it
 * last.
 */
const RESHARD = { latestStart: 0.4, lasts: 0.35 };

export interface HistoryOptions {
  /** This decides the clients' choices and the start of the reshard. */
  readonly seed: number;
  readonly rounds: Iterable<Round>;
  /** No round starts after this time. */
  readonly seconds: number;
  /** These settings are shaped like a config file. */
  readonly settings: { readonly failover?: object };
  readonly downAfterMs: number;
  readonly plantsLoss: boolean;
}

export interface HistoryResult {
  /** This is the date at time zero, for matching times with the logs. */
  readonly startedAt: Date;
  readonly recording: Recording;
  readonly findings: Findings;
  /**
   * This lists the preloaded keys that are missing or wrong on their shard, and any key that is on
   * another shard.
   */
  readonly misplacedKeys: readonly string[];
  readonly faults: readonly PlayedFault[];
  readonly reshardRuns: readonly ReshardRun[];
  readonly plantedLoss: Append | null;
  /** These say what kept the run from finishing, such as a node that did not get back in sync. */
  readonly failures: readonly string[];
  readonly logs: string;
}

export async function runHistory(options: HistoryOptions): Promise<HistoryResult> {
  const {
    fleet,
    keyspace: makeKeyspace,
    configFor,
  } = await fleetFor({ grows: true }, REPLICAS, options);
  const sandbox = new Sandbox();
  try {
    const keyspace = makeKeyspace();
    await preload(fleet, keyspace);
    const config = configFor(FIRST_SHARDS);
    const failover = { holdMs: SHORT_HOLD_MS, ...options.settings.failover };
    const proxies = await Promise.all(
      [config, { ...config, failover }].map((each) => ProxyProcess.start(sandbox, each)),
    );
    const drill = new DrillContext(fleet, proxies, keyspace, sandbox, configFor);
    await drill.untilReplicasServe();
    return await recordAndCheck(drill, options);
  } finally {
    await Promise.all([sandbox.close(), fleet.stop()]);
  }
}

async function recordAndCheck(
  drill: DrillContext,
  options: HistoryOptions,
): Promise<HistoryResult> {
  const { fleet, proxies, keyspace } = drill;
  const startedAt = new Date();
  const origin = performance.now();
  const now = (): number => performance.now() - origin;
  const context: FaultContext = { drill, now, masterless: [], proxyStops: [] };
  const keys = new SharedKeys(keyspace);
  const clients = new Clients(keys, now);
  const player = new RoundPlayer(context, () => clients.skipPauses());
  const reshard = new ReshardRuns(drill, now);
  const random = new SeededRandom(options.seed).fork();
  const durationMs = 1000 * options.seconds;

  async function playRounds(): Promise<void> {
    await drill.until('the clients to start', async () => {
      if (clients.operations.length < 100) throw new Error('few have had a reply');
    });
    for (const round of options.rounds) {
      await sleep(BETWEEN_ROUNDS_MS);
      if (now() >= durationMs) return;
      await player.play(round);
    }
    await sleep(Math.max(BETWEEN_ROUNDS_MS, durationMs - now()));
  }

  // A run that gets stuck is checked all the same: its findings are the best clue to why.
  const failures: string[] = [];
  const noteFailure = (error: Error): void => void failures.push(error.message);
  clients.start(
    proxies.map(({ address }) => address),
    random,
  );
  reshard.start(
    random.below(RESHARD.latestStart * durationMs),
    Math.ceil(keyspace.moving / (RESHARD.lasts * options.seconds)),
  );
  await playRounds().catch(noteFailure);
  await reshard.succeeded().catch(noteFailure);
  await clients.stop();
  // Once the proxies have exited, no write that they held can change the final keys.
  await Promise.all(proxies.map((proxy) => proxy.stop().catch(noteFailure)));

  const masters = await Promise.all(fleet.shards.map((shard) => fleet.master(shard)));
  const { operations } = clients;
  const plantedLoss = options.plantsLoss
    ? await plantLoss(masters, keys.all, keyspace, operations)
    : null;
  const recording: Recording = {
    operations,
    keys: await readFinalKeys(masters, keys.all, keyspace),
    masterless: context.masterless,
    proxyStops: context.proxyStops,
    reshard: reshard.period,
  };
  return {
    startedAt,
    recording,
    findings: check(recording),
    misplacedKeys: await misplacedKeys(masters, keyspace.preloaded, (key) =>
      keyspace.after.shardOf(key),
    ),
    faults: player.played,
    reshardRuns: reshard.runs,
    plantedLoss,
    failures,
    logs: logsOf(drill),
  };
}

function logsOf({ fleet, proxies, transcript }: DrillContext): string {
  return [
    ...proxies.map((proxy, n) => `proxy ${n}:\n${proxy.log()}`),
    ...fleet.sentinels.map((sentinel) => `sentinel ${nameOf(sentinel)}:\n${sentinel.log()}`),
    ...transcript.map((output) => output()),
  ].join('\n');
}
