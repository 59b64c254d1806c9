// LayoutWatcher, which keeps a proxy on the newest layout record that any of its nodes holds,
// whatever the config file says. It builds a new Router for each layout.

import type { Settings } from '../config/settings.js';
import { invariant } from '../io/invariant.js';
import {
  formatLinkName,
  keysDigestsOf,
  linksIn,
  NO_KEYS_DIGEST,
  parseLinkName,
  READS_VERSION_2,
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
import { LAYOUT_HAS_CHANGED, type EpochGuard, type PeerCheck } from '../shard/link/epoch-guard.js';
import { shardsThatGainedSlots, UNDISCOVERED, type ClusterMap } from '../topology/cluster/map.js';
import { Router } from './router.js';
import { ShardSet } from './shard-set.js';

/**
 * The layout that the proxy states in the names of its links, for reshards and other proxies to
 * read.
 */
interface LinkIdentity {
  readonly epoch: number;
  /** A digest of which keys each shard owns, by the shard's name. */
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
  /**
   * Called with each new router. It must resolve once the new shards have the proxy's subscriptions
   * and scripts.
   */
  onLayout: (router: Router) => Promise<void> = () => Promise.resolve();

  private file: LayoutConfig;
  /** The newest record that any node has shown. `router` adopts it in a microtask. */
  private newest: LayoutRecord | null = null;
  private lastRead: { readonly text: string; readonly record: LayoutRecord | null } | null = null;
  private currentIdentity!: LinkIdentity;
  /**
   * The identity in the names of probe and subscriber links. It follows `currentIdentity` only once
   * `onLayout` has resolved, which makes a reshard wait until the new shards are prepared.
   */
  private preparedIdentity: LinkIdentity;
  private versions = 0;
  private isClosed = false;

  constructor(
    readonly settings: Settings,
    private readonly log: Logger,
  ) {
    this.file = layoutConfigOf(settings);
    this.shardSet = new ShardSet(settings, log, (name) => this.epochGuardFor(name));
    this.router = this.build(null, [], false);
    this.preparedIdentity = this.currentIdentity;
  }

  get isFileStale(): boolean {
    const { record } = this.router;
    return record !== null && !isSameLayout(record.layout, this.file);
  }

  /**
   * Takes the layout in the config file after a reload, if it is the layout in the fleet's record.
   * Returns whether it is.
   */
  setFile(file: LayoutConfig): boolean {
    const { record } = this.router;
    const isCurrent = record !== null && isSameLayout(record.layout, file);
    if (isCurrent) this.file = layoutConfigOf(file);
    return isCurrent;
  }

  keysDigestOf(name: string): string {
    return this.currentIdentity.keysDigests.get(name) ?? NO_KEYS_DIGEST;
  }

  /**
   * Takes the text of the layout record that a node holds. Returns the reason why commands may not
   * be sent to that node yet, or null if they may.
   */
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
      // Adopting a layout closes links, so it must not happen inside the callback of the link that
      // read the record.
      queueMicrotask(() => this.adopt());
    }
    return this.newest === this.router.record ? null : LAYOUT_HAS_CHANGED;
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
          use === 'data' || use === 'mover' ? this.currentIdentity : this.preparedIdentity;
        const { db } = this.settings.backend;
        const isWaiting = use === 'probe' && this.startupAgreement.isWaiting;
        const suffix = isWaiting ? WAITING : use === 'data' ? READS_VERSION_2 : '';
        return formatLinkName({
          use,
          db,
          epoch,
          keysDigest: (keysDigests.get(name) ?? NO_KEYS_DIGEST) + suffix,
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
        epoch: this.currentIdentity.epoch,
        keysDigest: this.keysDigestOf(name),
      };
      // Two shards may be on one server. Without this filter, each would mistake the other's links
      // for those of a proxy that disagrees.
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
      ([index, it]) => [members[index]!.name, it] as const,
    );
    this.currentIdentity = { epoch, keysDigests: new Map(keysDigests) };
    const shards = this.shardSet.keepOnly(members, renamed, endsReshard);
    const migrator = record?.move ? new OnDemandMigrator(record, migrationMap, shards) : null;
    return new Router({
      version,
      record,
      rule: layoutConfig.placement,
      migrationMap,
      hashTags: layoutConfig.hashTags,
      shards,
      migrator,
      cluster,
    });
  }

  /**
   * Builds a new router after a cluster's slots or shards have changed. Shards that remain keep
   * their links, because a cluster node redirects any command that is not for its slots.
   */
  private reroute(before: ClusterMap, after: ClusterMap): void {
    const old = this.router;
    const isFirst = before === UNDISCOVERED;
    // Until the cluster is discovered, one placeholder shard stands for it. That shard becomes the
    // first real one, because it may hold commands that any node can answer.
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
        this.preparedIdentity = this.currentIdentity;
        for (const shard of this.shardSet.all) shard.rename();
      });
  }
}
