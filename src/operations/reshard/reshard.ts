// Moves a live fleet from one layout to another. All of its state is the layout record, so a run
// that was killed at any point is taken up by the next.
//
//   check ─► record the move ─► fence ─► sweep ─► check again ─► record the new layout ─► fence

import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import { overlap } from '../../io/address.js';
import { KeyMigrator } from '../../migration/key-migrator.js';
import { install } from '../../migration/fence.js';
import type { MigrationMap } from '../../layout/migration-map.js';
import { longestHoldMs } from '../../migration/async-link.js';
import { AsyncLinkPool } from '../../migration/async-link-pool.js';
import { formatLinkName, NO_KEYS_DIGEST } from '../../layout/link-name.js';
import {
  layoutConfigOf,
  isSameLayout,
  parseRecord,
  type LayoutConfig,
  type LayoutRecord,
  type Member,
} from '../../layout/record.js';
import { isSameRouting, UNDISCOVERED } from '../../topology/cluster/map.js';
import { estimateKeys, takeCensus } from './key-survey.js';
import * as checks from './checks.js';
import { forecast, keysOf, straysWarning } from './plan-summary.js';
import { copyFunctions } from './functions.js';
import {
  checkSettings,
  closingRecord,
  describe,
  intentOf,
  openingRecord,
  renamesIn,
} from './next-step.js';
import { Lock } from './lock.js';
import { findModuleGaps } from './modules.js';
import { showProgress, type Screen } from './progress.js';
import { findRecord } from './records.js';
import { checkReplicas } from './replica-check.js';
import { passNamed, ShardEndpoints, SURVEY_NAME } from '../shard-endpoints.js';
import { checkSameCluster } from './same-cluster.js';
import { Sweep } from './move-all-keys.js';
import type { ReshardContext } from './reshard-context.js';
import { count, duration } from '../../io/format-text.js';

export interface ReshardOptions extends checks.Waivers {
  readonly isDryRun: boolean;
  /** In keys a second. */
  readonly rate: number;
  readonly screen: Screen;
}

const SURVEY = passNamed(SURVEY_NAME);
/** Before anything is at stake, a shard that fails is a reason to refuse, and soon. */
const CHECK_PATIENCE_MS = 500;
/** Long enough for a failover at Sentinel's default down-after-milliseconds. */
const MOVE_PATIENCE_MS = 60_000;
const MAX_PASSES = 5;
const MORE_SEEDS = 12;
/** Longer than a cluster's source goes without a look. */
const REST_MS = 1500;

class Reshard {
  private readonly endpoints: ShardEndpoints;
  private readonly lock: Lock;
  private readonly survey = new AsyncLinkPool();
  private keyMigrator: KeyMigrator | null = null;
  private lastDelay = '';
  /** The longest that the proxies wait for one of the shards. */
  private holdMs = 0;
  private functions: Buffer | null = null;

  constructor(
    private readonly settings: Settings,
    private readonly to: LayoutConfig,
    private readonly options: ReshardOptions,
  ) {
    this.endpoints = new ShardEndpoints(settings);
    this.survey.onDelay = this.tellOfDelay;
    this.survey.waivesReplicas = options.waivesReplicas ?? false;
    this.lock = new Lock(settings.backend.db, options.waivesReplicas);
  }

  async run(): Promise<void> {
    const { settings, to, options, endpoints } = this;
    const own = await endpoints.membersOf(settings);
    const named = [...own, ...(await endpoints.membersOf(to))];
    if (!options.isDryRun) await this.lock.acquire(endpoints, named);
    const namedSites = await endpoints.open(named, SURVEY);
    this.holdMs = longestHoldMs(namedSites);
    const found = await findRecord(this.survey, namedSites, own, settings);
    if (found !== null && endpoints.cluster !== null) {
      const nodes = named.filter(({ isCluster }) => isCluster);
      const held = await findRecord(
        this.survey,
        await endpoints.open(nodes, SURVEY),
        nodes,
        settings,
      );
      await checkSameCluster(settings, endpoints.cluster.map, held, found);
    }
    const intent = intentOf(found, layoutConfigOf(settings), to);
    if (intent.kind !== 'start') return this.takeUp(intent.kind, intent.record);

    const { from } = intent;
    const [before, after] = [await endpoints.membersOf(from), await endpoints.membersOf(to)];
    const runIds = { from: await this.runIdsOf(before), to: await this.runIdsOf(after) };
    const renamed = renamesIn({ shards: before }, { shards: after }, runIds);
    if (renamed.length > 0 && endpoints.cluster !== null) {
      throw new Error(`shard "${renamed[0]![0]}" is a node of the cluster and a shard beside it`);
    }
    if (isSameLayout(from, to)) {
      // A run that was killed at its very end may not have told every shard.
      if (found !== null && !options.isDryRun)
        await this.announce(found, await endpoints.migrationMapOf(found));
      return this.say(`nothing to move: the layout already is ${describe(to)}`);
    }
    if (!isSameLayout(from, settings)) this.say("--config is stale: going by the fleet's record");
    this.say(`from: ${describe(from)}`, `to:   ${describe(to)}`);
    const record = openingRecord(found, this.seeded(to), { from: this.seeded(from), renamed });
    const reshardContext = await this.surveyed(record);
    const keys = await this.check(reshardContext, found?.epoch ?? 0);
    if (options.isDryRun) return this.say('dry run: every check passed, and nothing was changed');
    this.functions = await copyFunctions(reshardContext, null);
    await this.move(record, keys);
  }

  close(): void {
    this.keyMigrator?.pool.close();
    this.survey.close();
    this.lock.release();
    this.endpoints.close();
  }

  private say(...lines: string[]): void {
    for (const line of lines) this.options.screen.write(`${line}\n`);
  }

  private readonly tellOfDelay = ({ message }: Error): void => {
    if (message === this.lastDelay) return;
    this.lastDelay = message;
    const start = this.options.screen.isTTY ? '\r\x1b[K' : '';
    this.say(`${start}waiting up to ${duration(this.maxWaitMs)} for ${message}`);
  };

  /** A proxy with a stale file has only the record's seeds, so one dead node must not strand it. */
  private seeded(layoutConfig: LayoutConfig): LayoutConfig {
    const { cluster } = layoutConfig;
    const nodes =
      cluster.length === 0 ? [] : this.endpoints.cluster!.map.shards.flatMap((it) => it.nodes);
    const others = nodes.map(({ address }) => address).filter((it) => !overlap([it], cluster));
    return { ...layoutConfig, cluster: [...cluster, ...others.slice(0, MORE_SEEDS)] };
  }

  private async runIdsOf(members: readonly Member[]): Promise<string[]> {
    const { survey } = this;
    const endpoints = await this.endpoints.open(members, SURVEY);
    const ids = endpoints.map(async (endpoint) => {
      const { runId } = await survey
        .retry(CHECK_PATIENCE_MS, () => survey.toMaster(endpoint, (link) => link.handshakeDone))
        .catch((cause: Error) => {
          throw new Error(`unreachable: ${cause.message}`, { cause });
        });
      if (runId !== null) return runId;
      throw new Error(`shard "${endpoint.context.name}": the backend user may not run INFO`);
    });
    return Promise.all(ids);
  }

  private async surveyed(
    record: LayoutRecord,
    maxWaitMs = CHECK_PATIENCE_MS,
  ): Promise<ReshardContext> {
    const migrationMap = await this.endpoints.migrationMapOf(record);
    const endpoints = await this.endpoints.open(migrationMap.members, SURVEY);
    return { migrationMap, endpoints, pool: this.survey, maxWaitMs };
  }

  /** Resolves with how many keys are to move. */
  private async check(reshardContext: ReshardContext, epoch: number): Promise<number> {
    await checks.checkCluster(reshardContext);
    await checks.checkMasters(reshardContext);
    if (!this.options.waivesReplicas) await checkReplicas(reshardContext, this.settings.writes.ack);
    await checks.checkProxies(reshardContext, epoch);
    const measuresAll = this.options.isDryRun || (await checks.hasTightLimit(reshardContext));
    const gaps = await findModuleGaps(reshardContext);
    const keySurvey = await takeCensus(
      { ...reshardContext, maxWaitMs: this.maxWaitMs },
      { measuresAll, findsEveryType: gaps.length > 0 },
    );
    checks.checkKeys(reshardContext, keySurvey, this.options);
    this.say(...forecast(reshardContext, keySurvey));
    await checks.checkMemory(reshardContext, keySurvey);
    await checks.checkSizes(reshardContext, keySurvey);
    await checks.checkRoutes(reshardContext, keySurvey);
    this.say(...gaps.map((gap) => `warning: ${gap}`));
    return keysOf(keySurvey);
  }

  private get maxWaitMs(): number {
    return Math.max(MOVE_PATIENCE_MS, this.holdMs);
  }

  private async takeUp(kind: 'resume' | 'reverse', record: LayoutRecord): Promise<void> {
    const verb = kind === 'resume' ? 'resuming' : 'reversing';
    this.say(
      this.options.isDryRun ? `a move has begun; this would be ${verb} it` : `${verb} a move`,
      `from: ${describe(record.move!.from)}`,
      `to:   ${describe(record.layout)}`,
    );
    const reshardContext = await this.surveyed(record, this.maxWaitMs);
    if (!this.options.isDryRun) return this.move(record, await estimateKeys(reshardContext));
    const keySurvey = await takeCensus(reshardContext, { measuresAll: true });
    this.say(
      ...forecast(reshardContext, { ...keySurvey, strays: 0 }),
      'dry run: nothing was changed',
    );
  }

  /** Resolves once every proxy follows the record, or can no longer reach these shards. */
  private async announce(
    record: LayoutRecord,
    migrationMap: MigrationMap,
  ): Promise<ReshardContext> {
    const { maxWaitMs } = this;
    this.keyMigrator?.pool.close();
    const keyMigrator = (this.keyMigrator = new KeyMigrator(record, () => maxWaitMs));
    keyMigrator.pool.onDelay = this.tellOfDelay;
    keyMigrator.pool.waivesReplicas = this.survey.waivesReplicas;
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
    // Should two runs ever get this far, one shard decides between them.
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
    this.say(`epoch ${record.epoch}: every connected proxy follows it${fenced}`);
    return { migrationMap, endpoints, pool: keyMigrator.pool, maxWaitMs };
  }

  private async move(record: LayoutRecord, keys: number): Promise<void> {
    const startedAt = performance.now();
    try {
      while (!(await this.tryToEmpty(record, keys))) {
        this.say("the cluster's slots have moved; starting over once they rest");
        await this.awaitRest();
        this.functions = null;
      }
      await this.announce(closingRecord(record), await this.endpoints.migrationMapOf(record));
    } catch (cause) {
      const advice =
        'no key is lost; run the same command again to resume, or swap the two files to go back';
      throw new Error(`${(cause as Error).message}\n${advice}`, { cause });
    }
    const { members, to } = await this.endpoints.migrationMapOf(record);
    const left = members
      .filter((_, place) => !to.shardIndexes.includes(place))
      .map(({ name }) => name);
    this.say(`done in ${duration(performance.now() - startedAt)}; give the proxies the new file`);
    if (left.length > 0) this.say(`no longer in use: ${left.join(', ')}`);
  }

  /** Empties the old homes. Resolves with false if a cluster's slots have moved meanwhile. */
  private async tryToEmpty(record: LayoutRecord, keys: number): Promise<boolean> {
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
      const reshardContext = await this.announce(record, migrationMap);
      await copyFunctions(reshardContext, this.functions);
      await this.sweep(reshardContext, keys);
    } catch (error) {
      if (!state.isOutdated) throw error;
    } finally {
      if (cluster !== null) cluster.onRouting = () => {};
    }
    return !state.isOutdated;
  }

  private async awaitRest(): Promise<void> {
    const cluster = this.endpoints.cluster!;
    for (let seen = UNDISCOVERED; !isSameRouting(seen, cluster.map); await sleep(REST_MS))
      seen = cluster.map;
  }

  private async sweep(reshardContext: ReshardContext, keys: number): Promise<void> {
    const sweep = new Sweep(reshardContext, this.keyMigrator!, this.options.rate);
    this.lock.progress = () => ({ moved: sweep.tally.found, planned: keys });
    const endProgress = showProgress(this.options.screen, sweep.tally, keys);
    let isDone = false;
    await sweep
      .pass()
      .then(() => (isDone = true))
      .finally(() => endProgress(isDone));
    for (let passes = 1; (await sweep.pass()) > 0; passes++) {
      if (passes < MAX_PASSES) continue;
      throw new Error(
        'keys keep appearing at their old homes: a client writes straight to a shard',
      );
    }
    // They may be keys of a slot that is half moved, which clients do see.
    if (sweep.strays > 0 && reshardContext.migrationMap.from.isCluster) {
      throw new Error('the cluster has keys outside their slots; run redis-cli --cluster fix');
    }
    this.say(sweep.strays === 0 ? 'checked: no key is out of place' : straysWarning(sweep.strays));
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
