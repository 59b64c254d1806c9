// Keeps a proxy on the newest layout that any of its nodes holds, whatever its config file says.

import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import type { Pass, PeerCheck } from '../shard/pass.js';
import { gainersIn, UNDISCOVERED, type ClusterMap } from '../topology/cluster/map.js';
import { Arrivals } from './arrivals.js';
import { geometryOf } from './geometry.js';
import type { Layout } from './layout.js';
import {
  formatLinkName,
  linksIn,
  NO_SHARE,
  parseLinkName,
  sharesOf,
  WAITING,
} from './link-name.js';
import { Newcomer } from './newcomer.js';
import {
  arrangementOf,
  isSameArrangement,
  parseRecord,
  seedsOf,
  type Move,
  type Arrangement,
  type LayoutRecord,
} from './record.js';
import { Roster } from './roster.js';

/** What the links' names say. */
interface Badge {
  readonly epoch: number;
  /** By shard name. */
  readonly shares: ReadonlyMap<string, string>;
}

export class Follower {
  layout: Layout;
  readonly roster: Roster;
  readonly newcomer = new Newcomer({
    shardNames: () => this.layout.shards.flatMap((it) => (it.isCluster ? [] : it.context.name)),
    onChange: () => {
      for (const shard of this.roster.all) {
        shard.rename();
        shard.reconfirm();
      }
    },
  });
  /** Resolves once the shards that are new have the proxy's subscriptions and scripts. */
  onLayout: (layout: Layout) => Promise<void> = () => Promise.resolve();

  private file: Arrangement;
  /** The newest record seen, which `layout` follows by the end of this turn. */
  private newest: LayoutRecord | null = null;
  private lastRead: { readonly text: string; readonly record: LayoutRecord | null } | null = null;
  private routing!: Badge;
  /** Probes and feeds show the new epoch last, so that a reshard waits for `onLayout`. */
  private ready: Badge;
  private versions = 0;
  private isClosed = false;

  constructor(
    readonly settings: Settings,
    private readonly log: Logger,
  ) {
    this.file = arrangementOf(settings);
    this.roster = new Roster(settings, log, (name) => this.passFor(name));
    this.layout = this.build(null, [], false);
    this.ready = this.routing;
  }

  get isFileStale(): boolean {
    const { record } = this.layout;
    return record !== null && !isSameArrangement(record.layout, this.file);
  }

  /** Takes the file as it is after a reload. Returns whether it names the fleet's recorded layout. */
  setFile(file: Arrangement): boolean {
    const { record } = this.layout;
    const isCurrent = record !== null && isSameArrangement(record.layout, file);
    if (isCurrent) this.file = arrangementOf(file);
    return isCurrent;
  }

  shareOf(name: string): string {
    return this.routing.shares.get(name) ?? NO_SHARE;
  }

  /** Takes what a node holds as its record. Says why commands may not go there yet, if they may not. */
  offer(text: string): string | null {
    try {
      if (this.lastRead?.text !== text) this.lastRead = { text, record: parseRecord(text) };
    } catch (error) {
      return (error as Error).message;
    }
    const { record } = this.lastRead;
    const { newest } = this;
    if (record !== null && newest !== null && record.fleet !== newest.fleet) {
      return 'the node holds the layout record of another fleet';
    }
    if (record !== null && record.epoch > (newest?.epoch ?? 0)) {
      this.newest = record;
      // Not from within the link that brought it.
      queueMicrotask(() => this.adopt());
    }
    return this.newest === this.layout.record ? null : 'the layout has changed';
  }

  close(): void {
    this.isClosed = true;
    this.layout.arrivals?.close();
    this.roster.close();
  }

  private passFor(name: string): Pass {
    const peerCheck = (): PeerCheck | null => this.peerCheckFor(name);
    return {
      nameFor: (use) => {
        const { epoch, shares } = use === 'data' || use === 'mover' ? this.routing : this.ready;
        const { db } = this.settings.backend;
        const mark = use === 'probe' && this.newcomer.isWaiting ? WAITING : '';
        return formatLinkName({ use, db, epoch, share: (shares.get(name) ?? NO_SHARE) + mark });
      },
      objectionTo: (text) => this.offer(text),
      get peerCheck() {
        return peerCheck();
      },
    };
  }

  private peerCheckFor(name: string): PeerCheck | null {
    const { settings, newcomer } = this;
    const isCluster = this.layout.shards.some((it) => it.isCluster && it.context.name === name);
    if (settings.allowDisagreement || isCluster || newcomer.isAdmittedAt(performance.now()))
      return null;
    return (clientList) => {
      for (const { context, isMasterAway } of this.layout.shards) {
        if (isMasterAway) newcomer.forget(context.name);
      }
      const own = { db: settings.backend.db, epoch: this.routing.epoch, share: this.shareOf(name) };
      // Two shards may be one server, where each would take the other's links for another proxy's.
      const { shards } = this.layout;
      const runId = shards.find((it) => it.context.name === name)?.probedRunId;
      const twins = shards.filter((it) => runId && it.probedRunId === runId);
      const shares = twins.map(({ context }) => `:${this.shareOf(context.name)}`);
      const links = linksIn(clientList ?? '').filter(
        (it) =>
          !shares.some(
            (share) => it.name.endsWith(share) && parseLinkName(it.name)?.epoch === own.epoch,
          ),
      );
      return newcomer.check(name, links, own, performance.now());
    };
  }

  private build(record: LayoutRecord | null, renamed: Move['renamed'], endsMove: boolean): Layout {
    const sides = record ?? { layout: this.file, move: null };
    const arrangement = sides.layout;
    const cluster = this.roster.sources.useCluster(seedsOf(sides));
    if (cluster !== null) cluster.onRouting = (before) => this.reroute(before, cluster.map);
    const geometry = geometryOf(sides, cluster?.map);
    const { members, to } = geometry;
    const version = this.versions++;
    const epoch = record?.epoch ?? 0;
    const shares = [...sharesOf(to)].map(([place, it]) => [members[place]!.name, it] as const);
    this.routing = { epoch, shares: new Map(shares) };
    const shards = this.roster.keepOnly(members, renamed, endsMove);
    const arrivals = record?.move ? new Arrivals(record, geometry, shards) : null;
    return {
      epoch,
      version,
      settledVersion: arrivals === null ? version : -1,
      record,
      rule: arrangement.placement,
      placement: { shardOf: to.homeOf },
      hashTags: arrangement.hashTags,
      shards,
      arrivals,
      isCluster: to.isCluster,
      grain: to.isCluster ? 'slot' : 'shard',
      cluster,
    };
  }

  /** A cluster's slots or shards have changed. Links stay, since its nodes decline what is not theirs. */
  private reroute(before: ClusterMap, after: ClusterMap): void {
    const old = this.layout;
    const isFirst = before === UNDISCOVERED;
    // The shard that stood for the whole cluster may hold commands that any node can answer.
    const renamed = isFirst ? [[before.shards[0]!.name, after.shards[0]!.name] as const] : [];
    old.arrivals?.close();
    const layout = (this.layout = this.build(old.record, renamed, false));
    for (const shard of old.shards.filter(({ isCluster }) => isCluster)) {
      if (isFirst || !layout.shards.includes(shard)) shard.outdate(layout.version);
    }
    const gainers = isFirst ? new Set() : gainersIn(before, after);
    for (const shard of layout.shards) if (gainers.has(shard.context.name)) shard.onGain();
    this.announce(layout);
  }

  private adopt(): void {
    const { newest: record, log } = this;
    if (record === null || record === this.layout.record || this.isClosed) return;
    this.layout.arrivals?.close();
    const layout = (this.layout = this.build(
      record,
      record.move?.renamed ?? [],
      this.layout.arrivals !== null,
    ));
    const facts = {
      epoch: record.epoch,
      placement: layout.isCluster ? 'cluster' : record.layout.placement,
      shards: record.layout.shards.map(({ name }) => name),
    };
    log.info(
      facts,
      record.move ? 'keys are moving to a new layout' : "following the fleet's layout",
    );
    if (this.isFileStale) {
      log.warn(facts, "the config file is stale: following the fleet's layout record instead");
    }
    for (const shard of this.roster.all) shard.outdate(layout.version);
    this.announce(layout);
  }

  private announce(layout: Layout): void {
    void this.onLayout(layout)
      .catch((err: unknown) => this.log.error({ err }, 'internal error'))
      .then(() => {
        if (this.layout.record !== layout.record || this.isClosed) return;
        this.ready = this.routing;
        for (const shard of this.roster.all) shard.rename();
      });
  }
}
