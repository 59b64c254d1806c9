// A proxy's shards, which come and go with the layout.

import { isIP } from 'node:net';
import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import type { ShardContext } from '../shard/context.js';
import { ShardCounters } from '../shard/counters.js';
import type { EpochGuard } from '../shard/link/epoch-guard.js';
import type { Request } from '../shard/request.js';
import { Shard } from '../shard/shard.js';
import { socketRuntime } from '../shard/socket-runtime.js';
import { changeLogger } from '../topology/change-log.js';
import { Sources } from '../topology/sources.js';
import type { TopologyWatch } from '../topology/topology.js';
import type { Member, ReshardInProgress } from '../layout/record.js';

/** A shard that has left is still listened to until the slowest proxy has stopped publishing there. */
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
  /** Called for each read that one of a shard's replicas has served. */
  onReplicaRead: (shard: Shard, read: Request) => void = () => {};
  /** Called when a shard's master is another process than before, which may know other commands. */
  onNewMaster: () => void = () => {};

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
    private readonly epochGuardFor: (name: string) => EpochGuard,
  ) {
    this.sources = new Sources(settings, log);
  }

  /** Those that are leaving among them. */
  get all(): Shard[] {
    return [...this.entries].map(({ shard }) => shard);
  }

  /** Those whose messages are wanted. */
  get subscribed(): Shard[] {
    return [...this.entries].filter(({ isSubscribed }) => isSubscribed).map(({ shard }) => shard);
  }

  /**
   * Starts the shards that are missing, and lets the others go. Only at the end of a move may other
   * proxies still be publishing on those.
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

  /** One server is one shard whatever it is called, or its messages would come twice. */
  private entryFor(member: Member, renamed: ReshardInProgress['renamed']): Entry {
    const named = (name: string | undefined): Entry | undefined =>
      [...this.entries].find((it) => it.member.name === name);
    const former = renamed.find(([, name]) => name === member.name)?.[0];
    const entry = named(member.name) ?? named(former) ?? this.start(member);
    // A name always means one server, so this proxy's own way to it stands, unless that lacks Sentinel.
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
      onNewMaster: (): void => this.onNewMaster(),
      onReplicaRead: (read: Request): void => this.onReplicaRead(shard, read),
    };
    const shard: Shard = new Shard(
      context,
      () => entry.watch?.refresh(),
      (master) => entry.watch?.requestFailover?.(master),
      this.shardsStarted++,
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
    context.isFoundByName = member.address !== undefined && isIP(member.address.host) === 0;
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
