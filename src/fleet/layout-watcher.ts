// Keeps a proxy on the newest layout that any of its nodes holds, whatever its config file says.

import type { Settings } from '../config/settings.js';
import { invariant } from '../io/invariant.js';
import {
  formatLinkName,
  keysDigestsOf,
  linksIn,
  NO_KEYS_DIGEST,
  parseLinkName,
  WAITING,
} from '../layout/link-name.js';
import { migrationMapOf } from '../layout/migration-map.js';
import {
  isSameLayout,
  layoutConfigOf,
  parseRecord,
  seedsOf,
  type LayoutConfig,
  type LayoutRecord,
  type ReshardInProgress,
} from '../layout/record.js';
import { StartupAgreement } from '../layout/startup-agreement.js';
import type { Logger } from '../log.js';
import { OnDemandMigrator } from '../migration/on-demand-migrator.js';
import type { EpochGuard, PeerCheck } from '../shard/link/epoch-guard.js';
import { shardsThatGainedSlots, UNDISCOVERED, type ClusterMap } from '../topology/cluster/map.js';
import { Router } from './router.js';
import { ShardSet } from './shard-set.js';

/** What the links' names say. */
interface LinkIdentity {
  readonly epoch: number;
  /** By shard name. */
  readonly keysDigests: ReadonlyMap<string, string>;
}

export class LayoutWatcher {
  router: Router;
  readonly shardSet: ShardSet;
  readonly startupAgreement = new StartupAgreement({
    shardNames: () => this.router.shards.flatMap((it) => (it.isCluster ? [] : it.context.name)),
    onChange: () => {
      for (const shard of this.shardSet.all) {
        shard.rename();
        shard.reconfirm();
      }
    },
  });
  /** Resolves once the shards that are new have the proxy's subscriptions and scripts. */
  onLayout: (router: Router) => Promise<void> = () => Promise.resolve();

  private file: LayoutConfig;
  /** The newest record seen, which `layout` follows by the end of this turn. */
  private newest: LayoutRecord | null = null;
  private lastRead: { readonly text: string; readonly record: LayoutRecord | null } | null = null;
  private routing!: LinkIdentity;
  /** Probes and feeds show the new epoch last, so that a reshard waits for `onLayout`. */
  private ready: LinkIdentity;
  private versions = 0;
  private isClosed = false;

  constructor(
    readonly settings: Settings,
    private readonly log: Logger,
  ) {
    this.file = layoutConfigOf(settings);
    this.shardSet = new ShardSet(settings, log, (name) => this.epochGuardFor(name));
    this.router = this.build(null, [], false);
    this.ready = this.routing;
  }

  get isFileStale(): boolean {
    const { record } = this.router;
    return record !== null && !isSameLayout(record.layout, this.file);
  }

  /** Takes the file as it is after a reload. Returns whether it names the fleet's recorded layout. */
  setFile(file: LayoutConfig): boolean {
    const { record } = this.router;
    const isCurrent = record !== null && isSameLayout(record.layout, file);
    if (isCurrent) this.file = layoutConfigOf(file);
    return isCurrent;
  }

  keysDigestOf(name: string): string {
    return this.routing.keysDigests.get(name) ?? NO_KEYS_DIGEST;
  }

  /** Takes what a node holds as its record. Says why commands may not go there yet, if they may not. */
  checkRecord(text: string): string | null {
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
    return this.newest === this.router.record ? null : 'the layout has changed';
  }

  close(): void {
    this.isClosed = true;
    this.router.migrator?.close();
    this.shardSet.close();
  }

  private epochGuardFor(name: string): EpochGuard {
    const peerCheck = (): PeerCheck | null => this.peerCheckFor(name);
    return {
      nameFor: (use) => {
        const { epoch, keysDigests } =
          use === 'data' || use === 'mover' ? this.routing : this.ready;
        const { db } = this.settings.backend;
        const mark = use === 'probe' && this.startupAgreement.isWaiting ? WAITING : '';
        return formatLinkName({
          use,
          db,
          epoch,
          keysDigest: (keysDigests.get(name) ?? NO_KEYS_DIGEST) + mark,
        });
      },
      checkRecord: (text) => this.checkRecord(text),
      get peerCheck() {
        return peerCheck();
      },
    };
  }

  private peerCheckFor(name: string): PeerCheck | null {
    const { settings, startupAgreement } = this;
    const isCluster = this.router.shards.some((it) => it.isCluster && it.context.name === name);
    if (settings.allowDisagreement || isCluster) return null;
    if (startupAgreement.isAdmitted(name, performance.now())) return null;
    return (clientList) => {
      for (const { context, isMasterAway } of this.router.shards) {
        if (isMasterAway) startupAgreement.forget(context.name);
      }
      const own = {
        db: settings.backend.db,
        epoch: this.routing.epoch,
        keysDigest: this.keysDigestOf(name),
      };
      // Two shards may be one server, where each would take the other's links for another proxy's.
      const { shards } = this.router;
      const runId = shards.find((it) => it.context.name === name)?.probedRunId;
      const sameServer = shards.filter((it) => runId && it.probedRunId === runId);
      const keysDigests = sameServer.map(({ context }) => `:${this.keysDigestOf(context.name)}`);
      const links = linksIn(clientList ?? '').filter(
        (it) =>
          !keysDigests.some(
            (keysDigest) =>
              it.name.endsWith(keysDigest) && parseLinkName(it.name)?.epoch === own.epoch,
          ),
      );
      return startupAgreement.check(name, links, own, performance.now());
    };
  }

  private build(
    record: LayoutRecord | null,
    renamed: ReshardInProgress['renamed'],
    endsReshard: boolean,
  ): Router {
    const sides = record ?? { layout: this.file, move: null };
    const layoutConfig = sides.layout;
    const cluster = this.shardSet.sources.useCluster(seedsOf(sides));
    if (cluster !== null) cluster.onRouting = (before) => this.reroute(before, cluster.map);
    const migrationMap = migrationMapOf(sides, cluster?.map);
    const { members, to } = migrationMap;
    const version = this.versions++;
    const epoch = record?.epoch ?? 0;
    const keysDigests = [...keysDigestsOf(to)].map(
      ([place, it]) => [members[place]!.name, it] as const,
    );
    this.routing = { epoch, keysDigests: new Map(keysDigests) };
    const shards = this.shardSet.keepOnly(members, renamed, endsReshard);
    const migrator = record?.move ? new OnDemandMigrator(record, migrationMap, shards) : null;
    return new Router({
      version,
      record,
      rule: layoutConfig.placement,
      indexOf: to.homeOf,
      hashTags: layoutConfig.hashTags,
      shards,
      migrator,
      isCluster: to.isCluster,
      cluster,
    });
  }

  /** A cluster's slots or shards have changed. Links stay, since its nodes decline what is not theirs. */
  private reroute(before: ClusterMap, after: ClusterMap): void {
    const old = this.router;
    const isFirst = before === UNDISCOVERED;
    // The shard that stood for the whole cluster may hold commands that any node can answer.
    const renamed = isFirst ? [[before.shards[0]!.name, after.shards[0]!.name] as const] : [];
    old.migrator?.close();
    const router = (this.router = this.build(old.record, renamed, false));
    for (const shard of old.shards.filter(({ isCluster }) => isCluster)) {
      if (isFirst || !router.shards.includes(shard)) shard.onLayoutChange(router.version);
    }
    const gainers = isFirst ? new Set() : shardsThatGainedSlots(before, after);
    for (const shard of router.shards) if (gainers.has(shard.context.name)) shard.onSlotGained();
    this.announce(router);
  }

  private adopt(): void {
    const { newest: record, log } = this;
    if (record === null || record === this.router.record || this.isClosed) return;
    invariant(record.epoch > this.router.epoch, 'a proxy never goes back to an older layout');
    this.router.migrator?.close();
    const router = (this.router = this.build(
      record,
      record.move?.renamed ?? [],
      this.router.isResharding,
    ));
    const facts = {
      epoch: record.epoch,
      placement: router.isCluster ? 'cluster' : record.layout.placement,
      shards: record.layout.shards.map(({ name }) => name),
    };
    log.info(
      facts,
      record.move ? 'keys are moving to a new layout' : "following the fleet's layout",
    );
    if (this.isFileStale) {
      log.warn(facts, "the config file is stale: following the fleet's layout record instead");
    }
    for (const shard of this.shardSet.all) shard.onLayoutChange(router.version);
    this.announce(router);
  }

  private announce(router: Router): void {
    void this.onLayout(router)
      .catch((err: unknown) => this.log.error({ err }, 'internal error'))
      .then(() => {
        if (this.router.record !== router.record || this.isClosed) return;
        this.ready = this.routing;
        for (const shard of this.shardSet.all) shard.rename();
      });
  }
}
