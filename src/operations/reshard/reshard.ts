// Moves a live fleet from one layout to another. All of its state is the layout record, so a run
// that was killed at any point is taken up by the next.
//
//   check ─► record the move ─► fence ─► sweep ─► check again ─► record the new layout ─► fence

import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import { overlap } from '../../io/address.js';
import { Courier } from '../../layout/courier.js';
import { install } from '../../layout/fence.js';
import type { Geometry } from '../../layout/geometry.js';
import { longestHoldMs } from '../../layout/line.js';
import { Lines } from '../../layout/lines.js';
import { formatLinkName, NO_SHARE } from '../../layout/link-name.js';
import {
  arrangementOf,
  isSameArrangement,
  parseRecord,
  type Arrangement,
  type LayoutRecord,
  type Member,
} from '../../layout/record.js';
import { isSameRouting, UNDISCOVERED } from '../../topology/cluster/map.js';
import { estimateKeys, takeCensus } from './census.js';
import * as checks from './checks.js';
import { forecast, keysOf, straysWarning } from './forecast.js';
import { copyFunctions } from './functions.js';
import {
  checkSettings,
  closingRecord,
  describe,
  intentOf,
  openingRecord,
  renamesIn,
} from './intent.js';
import { Lock } from './lock.js';
import { findModuleGaps } from './modules.js';
import { showProgress, type Screen } from './progress.js';
import { findRecord } from './records.js';
import { checkReplicas } from './replica-check.js';
import { passNamed, Sites, SURVEY_NAME } from '../sites.js';
import { checkSameCluster } from './same-cluster.js';
import { Sweep } from './sweep.js';
import type { Terrain } from './terrain.js';
import { count, duration } from '../../wording.js';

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
  private readonly sites: Sites;
  private readonly lock: Lock;
  private readonly survey = new Lines();
  private courier: Courier | null = null;
  private lastDelay = '';
  /** The longest that the proxies wait for one of the shards. */
  private holdMs = 0;
  private functions: Buffer | null = null;

  constructor(
    private readonly settings: Settings,
    private readonly to: Arrangement,
    private readonly options: ReshardOptions,
  ) {
    this.sites = new Sites(settings);
    this.survey.onDelay = this.tellOfDelay;
    this.survey.waivesReplicas = options.waivesReplicas ?? false;
    this.lock = new Lock(settings.backend.db, options.waivesReplicas);
  }

  async run(): Promise<void> {
    const { settings, to, options, sites } = this;
    const own = await sites.membersOf(settings);
    const named = [...own, ...(await sites.membersOf(to))];
    if (!options.isDryRun) await this.lock.acquire(sites, named);
    const namedSites = await sites.open(named, SURVEY);
    this.holdMs = longestHoldMs(namedSites);
    const found = await findRecord(this.survey, namedSites, own, settings);
    if (found !== null && sites.cluster !== null) {
      const nodes = named.filter(({ isCluster }) => isCluster);
      const held = await findRecord(this.survey, await sites.open(nodes, SURVEY), nodes, settings);
      await checkSameCluster(settings, sites.cluster.map, held, found);
    }
    const intent = intentOf(found, arrangementOf(settings), to);
    if (intent.kind !== 'start') return this.takeUp(intent.kind, intent.record);

    const { from } = intent;
    const [before, after] = [await sites.membersOf(from), await sites.membersOf(to)];
    const runIds = { from: await this.runIdsOf(before), to: await this.runIdsOf(after) };
    const renamed = renamesIn({ shards: before }, { shards: after }, runIds);
    if (renamed.length > 0 && sites.cluster !== null) {
      throw new Error(`shard "${renamed[0]![0]}" is a node of the cluster and a shard beside it`);
    }
    if (isSameArrangement(from, to)) {
      // A run that was killed at its very end may not have told every shard.
      if (found !== null && !options.isDryRun)
        await this.announce(found, await sites.geometryOf(found));
      return this.say(`nothing to move: the layout already is ${describe(to)}`);
    }
    if (!isSameArrangement(from, settings))
      this.say("--config is stale: going by the fleet's record");
    this.say(`from: ${describe(from)}`, `to:   ${describe(to)}`);
    const record = openingRecord(found, this.seeded(to), { from: this.seeded(from), renamed });
    const terrain = await this.surveyed(record);
    const keys = await this.check(terrain, found?.epoch ?? 0);
    if (options.isDryRun) return this.say('dry run: every check passed, and nothing was changed');
    this.functions = await copyFunctions(terrain, null);
    await this.move(record, keys);
  }

  close(): void {
    this.courier?.lines.close();
    this.survey.close();
    this.lock.release();
    this.sites.close();
  }

  private say(...lines: string[]): void {
    for (const line of lines) this.options.screen.write(`${line}\n`);
  }

  private readonly tellOfDelay = ({ message }: Error): void => {
    if (message === this.lastDelay) return;
    this.lastDelay = message;
    const start = this.options.screen.isTTY ? '\r\x1b[K' : '';
    this.say(`${start}waiting up to ${duration(this.patienceMs)} for ${message}`);
  };

  /** A proxy with a stale file has only the record's seeds, so one dead node must not strand it. */
  private seeded(arrangement: Arrangement): Arrangement {
    const { cluster } = arrangement;
    const nodes =
      cluster.length === 0 ? [] : this.sites.cluster!.map.shards.flatMap((it) => it.nodes);
    const others = nodes.map(({ address }) => address).filter((it) => !overlap([it], cluster));
    return { ...arrangement, cluster: [...cluster, ...others.slice(0, MORE_SEEDS)] };
  }

  private async runIdsOf(members: readonly Member[]): Promise<string[]> {
    const { survey } = this;
    const sites = await this.sites.open(members, SURVEY);
    const ids = sites.map(async (site) => {
      const { runId } = await survey
        .persist(CHECK_PATIENCE_MS, () => survey.toMaster(site, (line) => line.greeted))
        .catch((cause: Error) => {
          throw new Error(`unreachable: ${cause.message}`, { cause });
        });
      if (runId !== null) return runId;
      throw new Error(`shard "${site.context.name}": the backend user may not run INFO`);
    });
    return Promise.all(ids);
  }

  private async surveyed(record: LayoutRecord, patienceMs = CHECK_PATIENCE_MS): Promise<Terrain> {
    const geometry = await this.sites.geometryOf(record);
    const sites = await this.sites.open(geometry.members, SURVEY);
    return { geometry, sites, lines: this.survey, patienceMs };
  }

  /** Resolves with how many keys are to move. */
  private async check(terrain: Terrain, epoch: number): Promise<number> {
    await checks.checkCluster(terrain);
    await checks.checkMasters(terrain);
    if (!this.options.waivesReplicas) await checkReplicas(terrain, this.settings.writes.ack);
    await checks.checkProxies(terrain, epoch);
    const measuresAll = this.options.isDryRun || (await checks.hasTightLimit(terrain));
    const gaps = await findModuleGaps(terrain);
    const census = await takeCensus(
      { ...terrain, patienceMs: this.patienceMs },
      { measuresAll, findsEveryType: gaps.length > 0 },
    );
    checks.checkKeys(terrain, census, this.options);
    this.say(...forecast(terrain, census));
    await checks.checkMemory(terrain, census);
    await checks.checkSizes(terrain, census);
    await checks.checkRoutes(terrain, census);
    this.say(...gaps.map((gap) => `warning: ${gap}`));
    return keysOf(census);
  }

  private get patienceMs(): number {
    return Math.max(MOVE_PATIENCE_MS, this.holdMs);
  }

  private async takeUp(kind: 'resume' | 'reverse', record: LayoutRecord): Promise<void> {
    const verb = kind === 'resume' ? 'resuming' : 'reversing';
    this.say(
      this.options.isDryRun ? `a move has begun; this would be ${verb} it` : `${verb} a move`,
      `from: ${describe(record.move!.from)}`,
      `to:   ${describe(record.layout)}`,
    );
    const terrain = await this.surveyed(record, this.patienceMs);
    if (!this.options.isDryRun) return this.move(record, await estimateKeys(terrain));
    const census = await takeCensus(terrain, { measuresAll: true });
    this.say(...forecast(terrain, { ...census, strays: 0 }), 'dry run: nothing was changed');
  }

  /** Resolves once every proxy follows the record, or can no longer reach these shards. */
  private async announce(record: LayoutRecord, geometry: Geometry): Promise<Terrain> {
    const { patienceMs } = this;
    this.courier?.lines.close();
    const courier = (this.courier = new Courier(record, () => patienceMs));
    courier.lines.onDelay = this.tellOfDelay;
    courier.lines.waivesReplicas = this.survey.waivesReplicas;
    const { db } = this.settings.backend;
    const sites = await this.sites.open(geometry.members, {
      nameFor: (use) => formatLinkName({ use, db, epoch: record.epoch, share: NO_SHARE }),
      objectionTo(text) {
        if ((parseRecord(text)?.epoch ?? 0) <= record.epoch) return null;
        queueMicrotask(() => courier.lines.close());
        return 'another reshard has changed the layout';
      },
    });
    // Should two runs ever get this far, one shard decides between them.
    const [first] = sites
      .filter(({ context }) => !context.isCluster)
      .toSorted((a, b) => (a.context.name < b.context.name ? -1 : 1));
    if (first) await courier.persist(() => install(courier.lines, first, record));
    const killed = await Promise.all(sites.map((site) => courier.fence(site, true)));
    const links = killed.reduce((sum, it) => sum + it, 0);
    const fenced =
      links === 0 ? '' : `; cut ${count(links, 'link')} of proxies that did not answer`;
    this.say(`epoch ${record.epoch}: every connected proxy follows it${fenced}`);
    return { geometry, sites, lines: courier.lines, patienceMs };
  }

  private async move(record: LayoutRecord, keys: number): Promise<void> {
    const startedAt = performance.now();
    try {
      while (!(await this.tryToEmpty(record, keys))) {
        this.say("the cluster's slots have moved; starting over once they rest");
        await this.awaitRest();
        this.functions = null;
      }
      await this.announce(closingRecord(record), await this.sites.geometryOf(record));
    } catch (cause) {
      const advice =
        'no key is lost; run the same command again to resume, or swap the two files to go back';
      throw new Error(`${(cause as Error).message}\n${advice}`, { cause });
    }
    const { members, to } = await this.sites.geometryOf(record);
    const left = members.filter((_, place) => !to.places.includes(place)).map(({ name }) => name);
    this.say(`done in ${duration(performance.now() - startedAt)}; give the proxies the new file`);
    if (left.length > 0) this.say(`no longer in use: ${left.join(', ')}`);
  }

  /** Empties the old homes. Resolves with false if a cluster's slots have moved meanwhile. */
  private async tryToEmpty(record: LayoutRecord, keys: number): Promise<boolean> {
    const geometry = await this.sites.geometryOf(record);
    const { cluster } = this.sites;
    const state = { isOutdated: false };
    if (cluster !== null) {
      cluster.onRouting = () => {
        state.isOutdated = true;
        this.courier?.lines.close();
      };
    }
    try {
      const terrain = await this.announce(record, geometry);
      await copyFunctions(terrain, this.functions);
      await this.sweep(terrain, keys);
    } catch (error) {
      if (!state.isOutdated) throw error;
    } finally {
      if (cluster !== null) cluster.onRouting = () => {};
    }
    return !state.isOutdated;
  }

  private async awaitRest(): Promise<void> {
    const cluster = this.sites.cluster!;
    for (let seen = UNDISCOVERED; !isSameRouting(seen, cluster.map); await sleep(REST_MS))
      seen = cluster.map;
  }

  private async sweep(terrain: Terrain, keys: number): Promise<void> {
    const sweep = new Sweep(terrain, this.courier!, this.options.rate);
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
    if (sweep.strays > 0 && terrain.geometry.from.isCluster) {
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
  const operation = new Reshard(old, arrangementOf(next), options);
  try {
    await operation.run();
  } finally {
    operation.close();
  }
}
