// Moves a live fleet from one layout to another. All of its state is in the layout record, so a run
// that was killed at any point is continued by the next one.
//
// A run checks the fleet, and then publishes a record that names both layouts. It moves the keys,
// scans again until none is left, and publishes a record that names only the new layout. After each
// record it fences the shards, which cuts off any proxy that has not taken the record up.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import { overlap } from '../../io/address.js';
import { count, duration } from '../../io/format-text.js';
import { formatLinkName, NO_KEYS_DIGEST } from '../../layout/link-name.js';
import type { MigrationMap } from '../../layout/migration-map.js';
import {
  isSameLayout,
  layoutConfigOf,
  parseRecord,
  type LayoutConfig,
  type LayoutRecord,
  type Member,
} from '../../layout/record.js';
import { AsyncLinkPool } from '../../migration/async-link-pool.js';
import { longestHoldMs } from '../../migration/async-link.js';
import { install } from '../../migration/fence.js';
import { KeyMigrator } from '../../migration/key-migrator.js';
import { isSameRouting, UNDISCOVERED } from '../../topology/cluster/map.js';
import { ShardEndpoints, SURVEY_NAME, unguardedLinksNamed } from '../shard-endpoints.js';
import { copyFunctions } from './copy-functions.js';
import { findRecord } from './find-record.js';
import { estimateKeys, surveyKeys } from './key-survey.js';
import { findModuleGaps } from './module-gaps.js';
import { BulkKeyMover } from './move-all-keys.js';
import {
  checkSettings,
  closingRecord,
  describeLayout,
  nextStepFor,
  openingRecord,
  renamesIn,
} from './next-step.js';
import { straysWarning, summarizePlan, totalKeysOf, unpinningWarnings } from './plan-summary.js';
import { showProgress, type Screen } from './progress.js';
import { checkReplicas } from './replica-check.js';
import type { ReshardContext } from './reshard-context.js';
import { ReshardLock } from './reshard-lock.js';
import { checkSameCluster } from './same-cluster.js';
import * as checks from './checks.js';

export interface ReshardOptions extends checks.Waivers {
  readonly isDryRun: boolean;
  /** This limits how many keys are moved each second. Without it, the move paces itself. */
  readonly rate?: number;
  readonly screen: Screen;
}

const CHECK_LINKS = unguardedLinksNamed(SURVEY_NAME);
/** During the checks nothing has changed yet, so a shard that fails is not waited for long. */
const CHECK_MAX_WAIT_MS = 500;
/** This is long enough for a failover at Sentinel's default down-after-milliseconds. */
const MOVE_MAX_WAIT_MS = 60_000;
const MAX_PASSES = 5;
const MORE_SEEDS = 12;
/** This is longer than ClusterSource's poll interval, so a change of slots would have been seen. */
const STABLE_SLOTS_MS = 1500;

class Reshard {
  private readonly endpoints: ShardEndpoints;
  private readonly lock: ReshardLock;
  private readonly checkPool = new AsyncLinkPool();
  private keyMigrator: KeyMigrator | null = null;
  private lastDelay = '';
  /** This is the longest time for which the proxies hold commands for any of the shards. */
  private holdMs = 0;
  private functions: Buffer | null = null;

  constructor(
    private readonly settings: Settings,
    private readonly to: LayoutConfig,
    private readonly options: ReshardOptions,
  ) {
    this.endpoints = new ShardEndpoints(settings);
    this.checkPool.onDelay = this.reportDelay;
    this.checkPool.waivesReplicas = options.waivesReplicas ?? false;
    this.lock = new ReshardLock(settings.backend.db, options.waivesReplicas);
  }

  async run(): Promise<void> {
    const { settings, to, options, endpoints } = this;
    const own = await endpoints.membersOf(settings);
    const named = [...own, ...(await endpoints.membersOf(to))];
    if (!options.isDryRun) await this.lock.acquire(endpoints, named);
    const namedEndpoints = await endpoints.open(named, CHECK_LINKS);
    this.holdMs = longestHoldMs(namedEndpoints);
    const found = await findRecord(this.checkPool, namedEndpoints, own, settings);
    if (found !== null && endpoints.cluster !== null) {
      const nodes = named.filter(({ isCluster }) => isCluster);
      const held = await findRecord(
        this.checkPool,
        await endpoints.open(nodes, CHECK_LINKS),
        nodes,
        settings,
      );
      await checkSameCluster(settings, endpoints.cluster.map, held, found);
    }
    const step = nextStepFor(found, layoutConfigOf(settings), to);
    if (step.kind !== 'start') return this.continueReshard(step.kind, step.record);

    const { from } = step;
    const [before, after] = [await endpoints.membersOf(from), await endpoints.membersOf(to)];
    const runIds = { from: await this.runIdsOf(before), to: await this.runIdsOf(after) };
    const renamed = renamesIn({ shards: before }, { shards: after }, runIds);
    if (renamed.length > 0 && endpoints.cluster !== null) {
      throw new Error(`shard "${renamed[0]![0]}" is a node of the cluster and a shard beside it`);
    }
    if (isSameLayout(from, to)) {
      // A run that was killed at its very end may not have told every shard.
      if (found !== null && !options.isDryRun)
        await this.publishRecord(found, await endpoints.migrationMapOf(found));
      return this.print(`nothing to move: the layout already is ${describeLayout(to)}`);
    }
    if (!isSameLayout(from, settings)) this.print("--config is stale: going by the fleet's record");
    this.print(`from: ${describeLayout(from)}`, `to:   ${describeLayout(to)}`);
    const record = openingRecord(found, this.withMoreSeeds(to), {
      from: this.withMoreSeeds(from),
      renamed,
    });
    const reshardContext = await this.contextForChecks(record);
    const keys = await this.check(reshardContext, record);
    if (options.isDryRun) return this.print('dry run: every check passed, and nothing was changed');
    this.functions = await copyFunctions(reshardContext, null);
    await this.move(record, keys);
  }

  close(): void {
    this.keyMigrator?.pool.close();
    this.checkPool.close();
    this.lock.release();
    this.endpoints.close();
  }

  private print(...lines: string[]): void {
    for (const line of lines) this.options.screen.write(`${line}\n`);
  }

  private readonly reportDelay = ({ message }: Error): void => {
    if (message === this.lastDelay) return;
    this.lastDelay = message;
    const start = this.options.screen.isTTY ? '\r\x1b[K' : '';
    this.print(`${start}waiting up to ${duration(this.maxWaitMs)} for ${message}`);
  };

  /**
   * Adds more of the cluster's nodes as seeds. A proxy with a stale config file has only the
   * record's seeds, and must still find the cluster if one of them is dead.
   */
  private withMoreSeeds(layoutConfig: LayoutConfig): LayoutConfig {
    const { cluster } = layoutConfig;
    const nodes =
      cluster.length === 0 ? [] : this.endpoints.cluster!.map.shards.flatMap((it) => it.nodes);
    const others = nodes.map(({ address }) => address).filter((it) => !overlap([it], cluster));
    return { ...layoutConfig, cluster: [...cluster, ...others.slice(0, MORE_SEEDS)] };
  }

  private async runIdsOf(members: readonly Member[]): Promise<string[]> {
    const { checkPool } = this;
    const endpoints = await this.endpoints.open(members, CHECK_LINKS);
    const ids = endpoints.map(async (endpoint) => {
      const { runId } = await checkPool
        .retry(CHECK_MAX_WAIT_MS, () => checkPool.toMaster(endpoint, (link) => link.handshakeDone))
        .catch((cause: Error) => {
          throw new Error(`unreachable: ${cause.message}`, { cause });
        });
      if (runId !== null) return runId;
      throw new Error(`shard "${endpoint.context.name}": the backend user may not run INFO`);
    });
    return Promise.all(ids);
  }

  private async contextForChecks(
    record: LayoutRecord,
    maxWaitMs = CHECK_MAX_WAIT_MS,
  ): Promise<ReshardContext> {
    const migrationMap = await this.endpoints.migrationMapOf(record);
    const endpoints = await this.endpoints.open(migrationMap.members, CHECK_LINKS);
    return { migrationMap, endpoints, pool: this.checkPool, maxWaitMs };
  }

  /** Resolves with how many keys are to move. */
  private async check(reshardContext: ReshardContext, record: LayoutRecord): Promise<number> {
    await checks.checkCluster(reshardContext);
    await checks.checkMasters(reshardContext);
    if (!this.options.waivesReplicas) await checkReplicas(reshardContext, this.settings.writes.ack);
    await checks.checkProxies(reshardContext, record);
    const measuresAll = this.options.isDryRun || (await checks.hasTightLimit(reshardContext));
    const gaps = await findModuleGaps(reshardContext);
    const keySurvey = await surveyKeys(
      { ...reshardContext, maxWaitMs: this.maxWaitMs },
      { measuresAll, findsEveryType: gaps.length > 0 },
    );
    checks.checkKeys(reshardContext, keySurvey, this.options);
    this.print(...summarizePlan(reshardContext, keySurvey));
    await checks.checkMemory(reshardContext, keySurvey);
    await checks.checkSizes(reshardContext, keySurvey);
    await checks.checkRestores(reshardContext, keySurvey);
    this.print(...unpinningWarnings(record.move!.from, record.layout));
    this.print(...gaps.map((gap) => `warning: ${gap}`));
    return totalKeysOf(keySurvey);
  }

  private get maxWaitMs(): number {
    return Math.max(MOVE_MAX_WAIT_MS, this.holdMs);
  }

  private async continueReshard(kind: 'resume' | 'reverse', record: LayoutRecord): Promise<void> {
    const verb = kind === 'resume' ? 'resuming' : 'reversing';
    this.print(
      this.options.isDryRun ? `a move has begun; this would be ${verb} it` : `${verb} a move`,
      `from: ${describeLayout(record.move!.from)}`,
      `to:   ${describeLayout(record.layout)}`,
    );
    const reshardContext = await this.contextForChecks(record, this.maxWaitMs);
    if (!this.options.isDryRun) return this.move(record, await estimateKeys(reshardContext));
    const keySurvey = await surveyKeys(reshardContext, { measuresAll: true });
    this.print(
      ...summarizePlan(reshardContext, { ...keySurvey, strays: 0 }),
      'dry run: nothing was changed',
    );
  }

  /** Resolves once every proxy follows the record, or can no longer reach these shards. */
  private async publishRecord(
    record: LayoutRecord,
    migrationMap: MigrationMap,
  ): Promise<ReshardContext> {
    const { maxWaitMs } = this;
    this.keyMigrator?.pool.close();
    const keyMigrator = (this.keyMigrator = new KeyMigrator(record, () => maxWaitMs));
    keyMigrator.pool.onDelay = this.reportDelay;
    keyMigrator.pool.waivesReplicas = this.checkPool.waivesReplicas;
    const { db } = this.settings.backend;
    const endpoints = await this.endpoints.open(migrationMap.members, {
      nameFor: (use) =>
        formatLinkName({ use, db, epoch: record.epoch, keysDigest: NO_KEYS_DIGEST }),
      checkRecord(text) {
        if ((parseRecord(text)?.epoch ?? 0) <= record.epoch) return null;
        queueMicrotask(() => keyMigrator.pool.close());
        return 'another reshard has changed the layout';
      },
    });
    // If two runs get this far despite the lock, the first shard accepts only one of their records.
    const [first] = endpoints
      .filter(({ context }) => !context.isCluster)
      .toSorted((a, b) => (a.context.name < b.context.name ? -1 : 1));
    if (first) await keyMigrator.retry(() => install(keyMigrator.pool, first, record));
    const killed = await Promise.all(
      endpoints.map((endpoint) => keyMigrator.fence(endpoint, true)),
    );
    const links = killed.reduce((sum, it) => sum + it, 0);
    const fenced =
      links === 0 ? '' : `; cut ${count(links, 'link')} of proxies that did not answer`;
    this.print(`epoch ${record.epoch}: every connected proxy follows it${fenced}`);
    return { migrationMap, endpoints, pool: keyMigrator.pool, maxWaitMs };
  }

  private async move(record: LayoutRecord, keys: number): Promise<void> {
    const startedAt = performance.now();
    try {
      while (!(await this.tryToMoveKeys(record, keys))) {
        this.print("the cluster's slots have moved; starting over once they rest");
        await this.waitForStableSlots();
        this.functions = null;
      }
      await this.publishRecord(closingRecord(record), await this.endpoints.migrationMapOf(record));
    } catch (cause) {
      const advice =
        'no key is lost; run the same command again to resume, or swap the two files to go back';
      throw new Error(`${(cause as Error).message}\n${advice}`, { cause });
    }
    const { members, to } = await this.endpoints.migrationMapOf(record);
    const left = members
      .filter((_, shardIndex) => !to.shardIndexes.includes(shardIndex))
      .map(({ name }) => name);
    this.print(`done in ${duration(performance.now() - startedAt)}; give the proxies the new file`);
    if (left.length > 0) this.print(`no longer in use: ${left.join(', ')}`);
  }

  /** Moves every key to its new shard. Resolves with false if a cluster's slots moved meanwhile. */
  private async tryToMoveKeys(record: LayoutRecord, keys: number): Promise<boolean> {
    const migrationMap = await this.endpoints.migrationMapOf(record);
    const { cluster } = this.endpoints;
    const state = { isOutdated: false };
    if (cluster !== null) {
      cluster.onRouting = () => {
        state.isOutdated = true;
        this.keyMigrator?.pool.close();
      };
    }
    try {
      const reshardContext = await this.publishRecord(record, migrationMap);
      await copyFunctions(reshardContext, this.functions);
      await this.moveKeys(reshardContext, keys);
    } catch (error) {
      if (!state.isOutdated) throw error;
    } finally {
      if (cluster !== null) cluster.onRouting = () => {};
    }
    return !state.isOutdated;
  }

  private async waitForStableSlots(): Promise<void> {
    const cluster = this.endpoints.cluster!;
    for (let seen = UNDISCOVERED; !isSameRouting(seen, cluster.map); await sleep(STABLE_SLOTS_MS))
      seen = cluster.map;
  }

  private async moveKeys(reshardContext: ReshardContext, keys: number): Promise<void> {
    const mover = new BulkKeyMover(reshardContext, this.keyMigrator!, this.options.rate);
    this.lock.progress = () => ({ moved: mover.totals.found, planned: keys });
    const endProgress = showProgress(this.options.screen, mover.totals, keys);
    let isDone = false;
    await mover
      .runPass()
      .then(() => (isDone = true))
      .finally(() => endProgress(isDone));
    for (let passes = 1; (await mover.runPass()) > 0; passes++) {
      if (passes < MAX_PASSES) continue;
      throw new Error(
        'keys keep appearing at their old homes: a client writes straight to a shard',
      );
    }
    // In a cluster, stray keys may belong to a slot that is half moved, and clients do see those.
    if (mover.strays > 0 && reshardContext.migrationMap.from.isCluster) {
      throw new Error('the cluster has keys outside their slots; run redis-cli --cluster fix');
    }
    this.print(
      mover.strays === 0 ? 'checked: no key is out of place' : straysWarning(mover.strays),
    );
  }
}

export async function reshard(
  old: Settings,
  next: Settings,
  options: ReshardOptions,
): Promise<void> {
  checkSettings(old, next);
  const operation = new Reshard(old, layoutConfigOf(next), options);
  try {
    await operation.run();
  } finally {
    operation.close();
  }
}
