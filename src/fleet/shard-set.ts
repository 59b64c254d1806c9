// ShardSet, which starts and stops a proxy's shards as the layout changes.

import type { Settings } from '../config/settings.js';
import { isHostName } from '../io/address.js';
import type { Member, ReshardInProgress } from '../layout/record.js';
import type { Logger } from '../log.js';
import { CacheMemory } from '../shard/cache/cache-memory.js';
import { CacheableReads } from '../shard/cache/cacheable-reads.js';
import type { SharedCache } from '../shard/cache/near-cache.js';
import type { ShardContext } from '../shard/context.js';
import { ShardCounters } from '../shard/counters.js';
import type { EpochGuard } from '../shard/link/epoch-guard.js';
import type { Request } from '../shard/request.js';
import { Shard } from '../shard/shard.js';
import { socketRuntime } from '../shard/socket-runtime.js';
import { changeLogger } from '../topology/change-log.js';
import { Sources } from '../topology/sources.js';
import type { TopologyWatch } from '../topology/topology.js';

/**
 * A shard that has left the layout stays open for at least this long, because a slower proxy may
 * still publish messages there.
 */
const CLOSE_DELAY_MS = 5000;

interface Entry {
  member: Member;
  readonly shard: Shard;
  readonly context: { -readonly [Key in keyof ShardContext]: ShardContext[Key] } & { log: Logger };
  watch: TopologyWatch | null;
  closeTimer: NodeJS.Timeout | null;
  isSubscribed: boolean;
}

export class ShardSet {
  private readonly entries = new Set<Entry>();
  private shardsStarted = 0;
  readonly sources: Sources;
  /** What the shards' near caches share, or null if `cache.prefixes` is empty. */
  readonly cache: SharedCache | null;
  /** Called for each read that one of a shard's replicas has served. */
  onReplicaRead: (shard: Shard, read: Request) => void = () => {};
  /**
   * Called when a shard's master is a different process than before, which may know other commands.
   */
  onNewMaster: () => void = () => {};
  /** Called when a shard holds commands, or its master is silent. */
  onNotServing: () => void = () => {};

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
    private readonly epochGuardFor: (name: string) => EpochGuard,
  ) {
    this.sources = new Sources(settings, log);
    const { cache } = settings;
    this.cache =
      cache.prefixes.length === 0
        ? null
        : { memory: new CacheMemory(cache), reads: new CacheableReads(cache.prefixes) };
  }

  /** Every open shard, including those that have left the layout and are not closed yet. */
  get all(): Shard[] {
    return [...this.entries].map(({ shard }) => shard);
  }

  /** The shards on which the proxy subscribes to its clients' channels. */
  get subscribed(): Shard[] {
    return [...this.entries].filter(({ isSubscribed }) => isSubscribed).map(({ shard }) => shard);
  }

  /**
   * Starts the members that are not running yet, and schedules all other shards to be closed. Those
   * others keep their subscriptions only at the end of a reshard, since only then may other proxies
   * still publish on them.
   */
  keepOnly(
    members: readonly Member[],
    renamed: ReshardInProgress['renamed'],
    endsReshard: boolean,
  ): Shard[] {
    const kept = members.map((member) => this.entryFor(member, renamed));
    for (const entry of this.entries) {
      const isKept = kept.includes(entry);
      entry.isSubscribed = isKept || (entry.isSubscribed && endsReshard);
      if (!entry.isSubscribed) entry.shard.closeSubscriberLink();
      clearInterval(entry.closeTimer ?? undefined);
      entry.closeTimer = isKept
        ? null
        : setInterval(() => entry.shard.isIdle && this.stop(entry), CLOSE_DELAY_MS);
    }
    return kept.map(({ shard }) => shard);
  }

  setLogLevel(level: string): void {
    for (const { context } of this.entries) context.log.level = level;
  }

  close(): void {
    for (const entry of this.entries) this.stop(entry);
    this.sources.useCluster([]);
  }

  /**
   * Finds or starts the shard for a member. A renamed member keeps its shard, because two shards on
   * one server would deliver each message twice.
   */
  private entryFor(member: Member, renamed: ReshardInProgress['renamed']): Entry {
    const named = (name: string | undefined): Entry | undefined =>
      [...this.entries].find((it) => it.member.name === name);
    const former = renamed.find(([, name]) => name === member.name)?.[0];
    const entry = named(member.name) ?? named(former) ?? this.start(member);
    // A shard's name always means the same server, so the proxy keeps its own way of finding that
    // server. The exception is a fixed address, which gives way when the member uses Sentinel.
    const isSameWay =
      entry.member.name === member.name && (member.address !== undefined || !entry.member.address);
    if (entry.watch === null || !isSameWay) this.follow(entry, member);
    return entry;
  }

  private identityOf({ name }: Member): Pick<Entry['context'], 'name' | 'log' | 'epochGuard'> {
    return { name, log: this.log.child({ shard: name }), epochGuard: this.epochGuardFor(name) };
  }

  private start(member: Member): Entry {
    const { settings } = this;
    const context = {
      ...this.identityOf(member),
      isCluster: member.isCluster,
      options: settings,
      runtime: socketRuntime(settings.backend),
      counters: new ShardCounters(),
      isStranger: (nodeId: string): boolean => entry.watch?.isStranger?.(nodeId) ?? false,
      onNotServing: (): void => this.onNotServing(),
      onNewMaster: (): void => this.onNewMaster(),
      onReplicaRead: (read: Request): void => this.onReplicaRead(shard, read),
    };
    const shard: Shard = new Shard(
      context,
      () => entry.watch?.refresh(),
      (master) => entry.watch?.requestFailover?.(master),
      this.shardsStarted++,
      this.cache,
    );
    const entry: Entry = {
      member,
      shard,
      context,
      watch: null,
      closeTimer: null,
      isSubscribed: true,
    };
    this.entries.add(entry);
    return entry;
  }

  private follow(entry: Entry, member: Member): void {
    const { context, shard, watch: before } = entry;
    Object.assign(context, this.identityOf((entry.member = member)));
    context.isFoundByName = member.address !== undefined && isHostName(member.address.host);
    const logChange = changeLogger(context.log, member.isCluster);
    entry.watch = this.sources.watch(member, (topology) => {
      logChange(topology);
      shard.setTopology(topology);
    });
    before?.close();
  }

  private stop(entry: Entry): void {
    this.entries.delete(entry);
    clearInterval(entry.closeTimer ?? undefined);
    entry.watch?.close();
    entry.shard.close();
  }
}
