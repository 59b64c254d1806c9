// Shard, which takes the commands for one master and its replicas, chooses a node for each, and
// keeps each client's commands in order.

import { formatAddress, type Address } from '../io/address.js';
import type { Reply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { clock } from '../stats/clock.js';
import type { ShardTopology } from '../topology/topology.js';
import { NearCache, type SharedCache } from './cache/near-cache.js';
import { TICK_MS, type ShardContext } from './context.js';
import { nodeStatusIn, withEarlyPromotion } from './early-promotion.js';
import { ABANDONED } from './errors.js';
import type { DedicatedLink } from './link/link-profile.js';
import type { AskNode } from './master/blocked-commands.js';
import { Master, type MasterHost } from './master/master.js';
import { BUSY_PROBE_MS, ProbeSchedule } from './probe-schedule.js';
import { ProbeSet } from './probe-set.js';
import type { Probe } from './probe.js';
import { lastStreamAmong } from './replicas/furthest-replica.js';
import type { ReadRotation } from './replicas/read-rotation.js';
import { ReplicaAcks } from './replicas/replica-acks.js';
import { ReplicaReads } from './replicas/replica-reads.js';
import type { Replica } from './replicas/replica.js';
import type { Request } from './request.js';
import type { Timer } from './runtime.js';
import { SubscriberLink, type SubscriberLinkListener } from './subscriber-link.js';
import { WriteOffsets } from './write-offsets.js';

/** How often a master's host name is resolved again while its shard is in use. */
const NAME_CHECK_MS = 3000;

export class Shard implements MasterHost {
  /**
   * The bit that represents this shard in a set of shards. Beyond 30 shards, several share a bit.
   */
  readonly bit: number;
  readonly isCluster: boolean;
  topology: ShardTopology = { kind: 'unknown', reason: 'the master is not known yet' };
  /**
   * The topology as its source last announced it. After an early promotion, `topology` is ahead of
   * it.
   */
  private announced = this.topology;
  private readonly writeOffsets: WriteOffsets;
  private readonly master: Master;
  private readonly replicaReads: ReplicaReads;
  private readonly rotation: ReadRotation;
  private readonly cache: NearCache | null;
  /** Tracks which writes the replicas have confirmed. It is null with `writes.ack: master`. */
  private readonly replicaAcks: ReplicaAcks | null;
  private readonly probes: ProbeSet;
  private readonly schedule: ProbeSchedule;
  readonly askNode: AskNode;
  private subscriberLink: SubscriberLink | null = null;

  private ticker: Timer | null = null;
  private ackPoll: Timer | null = null;
  private isAnnounced = false;
  private nameCheckedAt = 0;
  private wasUsed = false;
  private isClosed = false;

  constructor(
    readonly context: ShardContext,
    /** Asks the topology's source to fetch the topology again. */
    readonly refreshTopology: () => void,
    /**
     * Asks the topology's source to replace a master that has restarted. It is cheap to call
     * repeatedly.
     */
    readonly requestFailover: (master: Address) => void = () => {},
    /** A number that distinguishes this shard from all others that its proxy has had. */
    shardNumber = 0,
    sharedCache: SharedCache | null = null,
  ) {
    this.bit = 1 << (shardNumber % 30);
    this.writeOffsets = new WriteOffsets(shardNumber);
    this.isCluster = context.isCluster ?? false;
    this.probes = new ProbeSet(context, (probe) => this.onHealth(probe));
    this.schedule = new ProbeSchedule(context, this.probes);
    this.askNode = this.probes.askNode;
    this.master = new Master(context, this.writeOffsets, this);
    this.replicaReads = new ReplicaReads(context, this.writeOffsets, this.master, (read) =>
      this.sendToMaster(read),
    );
    this.rotation = this.replicaReads.rotation;
    this.cache =
      sharedCache &&
      new NearCache(context, sharedCache, {
        writeOffsets: this.writeOffsets,
        quickReads: this.replicaReads.quickReads,
        servingMaster: () => {
          const { topology, master } = this;
          if (!this.isServing || topology.kind === 'unknown') return null;
          return { address: topology.master, runId: master.confirmed!.runId };
        },
        sendToMaster: (read) => this.sendToMaster(read),
      });
    this.master.replies.cache = this.replicaReads.cache = this.cache;
    this.replicaAcks =
      context.options.writes.ack === 'master' ? null : new ReplicaAcks(context, this.probes);
  }

  /** The reason why commands are being held, or null if they are not. */
  get holdCause(): string | null {
    return this.master.holdCause;
  }

  /**
   * The reason why the master cannot be used, or null. Unlike `holdCause`, this also reports a
   * master that is only silent.
   */
  get trouble(): string | null {
    const health = this.probes.master?.health;
    const failure = health && 'detail' in health ? `${health.kind}: ${health.detail}` : null;
    return this.holdCause ?? failure;
  }

  /** True while commands have to wait for a master that has failed, is silent or is being replaced. */
  get isFailingOver(): boolean {
    const { master } = this;
    return !master.isFailingFast && (master.isInOutage || (master.isStalled && this.isMasterAway));
  }

  /** How long a command may wait for a master. */
  get holdMs(): number {
    return this.master.holdMs;
  }

  get heldMs(): number {
    return this.master.heldMs;
  }

  /** Returns true if the shard has been without a master at any point since `time`. */
  hadOutageSince(time: number): boolean {
    return this.master.hadOutageSince(time);
  }

  /**
   * True if `failover.failFast` is set and the shard has had no master for longer than a hold may
   * last.
   */
  get isFailingFast(): boolean {
    return this.master.isFailingFast;
  }

  /**
   * The credentials or TLS error that keeps this proxy from the master, if the shard has never
   * served. Such an error points to a mistake in the settings.
   */
  get setUpFault(): string | null {
    const health = this.probes.master?.health;
    if (this.hasServed || !health || !('detail' in health)) return null;
    return health.kind === 'wrong-credentials' || health.kind === 'tls' ? health.detail : null;
  }

  /** True if the master does not answer its probe, or is not known. */
  get isMasterAway(): boolean {
    return this.topology.kind === 'unknown' || nodeStatusIn(this.probes.master?.health) === 'away';
  }

  get isMasterAnswering(): boolean {
    const health = this.probes.master?.health;
    return (
      this.topology.kind === 'up' && health?.kind === 'up' && health.nodeState.role === 'master'
    );
  }

  /** The run id of the process that the master's probe is connected to. */
  get probedRunId(): string | null {
    return this.probes.master?.runId ?? null;
  }

  get hasServed(): boolean {
    return this.master.confirmed !== null;
  }

  /** Holds the shard's commands until the master has been confirmed again. */
  reconfirm(): void {
    if (this.holdCause === null) this.master.reconfirm();
  }

  get heldCommands(): number {
    return this.master.held.requests.length;
  }

  /** True if the master would answer a command now. */
  get isServing(): boolean {
    return this.master.holdCause === null && !this.master.isStalled;
  }

  /**
   * True once the master has answered a probe or failed one, or the source has said that it knows
   * of no master.
   */
  get isTried(): boolean {
    const { master } = this.probes;
    return master === null ? this.isAnnounced : master.health.kind !== 'unknown';
  }

  get isIdle(): boolean {
    return this.ticker === null;
  }

  /**
   * Identifies the process that last served as master. A scan cursor is valid only on the process
   * that returned it.
   */
  get masterId(): string {
    const { topology } = this;
    const address = topology.kind === 'unknown' ? '' : formatAddress(topology.master);
    return this.master.confirmed?.runId ?? address;
  }

  get lostWritesAt(): number {
    return this.master.lostWritesAt;
  }

  get replicas(): readonly Replica[] {
    return this.rotation.replicas;
  }

  get replicasInRotation(): number {
    return this.rotation.replicas.filter((replica) => replica.servesUpTo >= 0).length;
  }

  /** Submits a command. Its sink gets exactly one result, and never from within this call, except from the near cache. */
  submit(request: Request): void {
    if (!this.wasUsed) this.wake();
    request.submittedAt = clock.micros;
    const { caller } = request;
    if (!request.isWrite) this.replicaReads.attachHistory(request);
    if (request.access === 'read' && caller.needsMaster) request.access = 'master-read';
    let mayLeaveMaster = request.access === 'read' && caller.deferred === null;
    const { cache } = this;
    if (cache !== null) {
      if (mayLeaveMaster && caller.version >= this.master.version && cache.serve(request)) return;
      cache.noteSent(request);
      mayLeaveMaster &&= caller.cacheFills === 0 || !this.writeOffsets.reading.overlaps(request);
    }
    if (mayLeaveMaster && this.replicaReads.send(request)) return;
    // If the client has an earlier read of these keys at a replica, this command waits for it.
    // Otherwise that read could run later, and see newer data than it should.
    const mustWait =
      caller.deferred !== null ||
      (caller.replicaReads > 0 && this.writeOffsets.reading.overlaps(request));
    if (mustWait) this.defer(request);
    else this.sendToMaster(request);
  }

  releaseDedicatedLink(dedicated: DedicatedLink): void {
    this.master.dedicatedLinks.end(dedicated);
    this.closeUnusedLinksSoon();
  }

  /**
   * Makes sure that a tick follows soon, which closes the unshared links that are no longer wanted.
   */
  closeUnusedLinksSoon(): void {
    if (this.ticker === null && !this.isClosed) this.scheduleTick();
  }

  recall(dedicated: DedicatedLink): Promise<boolean> | null {
    return this.master.dedicatedLinks.recall(dedicated);
  }

  /** Returns the link for pub/sub messages, and opens it on first use. */
  subscriberLinkFor(listener: SubscriberLinkListener): SubscriberLink {
    this.subscriberLink ??= new SubscriberLink(this.context, listener);
    if (!this.isClosed) this.subscriberLink.setTopology(this.topology);
    return this.subscriberLink;
  }

  closeSubscriberLink(): void {
    this.subscriberLink?.close();
    this.subscriberLink = null;
  }

  /** True if a script may be keeping the master busy. */
  get mayBeBusy(): boolean {
    return this.master.hasSlowScript || this.probes.master?.health.kind === 'busy';
  }

  /** Sends a command to the replicas that can be reached, and does not wait for them. */
  tellReplicas(words: readonly Word[]): void {
    for (const { probe } of this.rotation.replicas) probe.askOnProbeLink({ words }, () => {});
  }

  /**
   * Sends a command on the link of the master's probe, where it is never held. Resolves with
   * undefined if that link is not connected.
   */
  askOnProbeLink(words: readonly Word[]): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      if (!this.probes.master?.askOnProbeLink({ words }, (it) => resolve(it.words)))
        resolve(undefined);
    });
  }

  /**
   * Replaces the links that carry keys. Commands that an earlier layout routed are no longer sent.
   */
  onLayoutChange(version: number): void {
    this.master.onLayoutChange(version);
    for (const replica of this.rotation.replicas) replica.closeLinks();
    this.closeUnusedLinksSoon();
  }

  /**
   * Called when the shard gains a cluster slot. Its write offsets do not record that slot's last
   * writes, so reads use the master until its next probe.
   */
  onSlotGained(): void {
    this.onUnknownWrites();
  }

  /** Called once a client's command has run on one of the shard's nodes without passing through the shard. */
  noteOneOffCommand(frame: Buffer): void {
    this.cache?.noteUnknownAccess(frame);
    this.onUnknownWrites();
  }

  /** Updates the names of the probe links and the subscriber link, which outlive a layout. */
  rename(): void {
    this.probes.rename();
    this.subscriberLink?.rename();
  }

  setTopology(topology: ShardTopology): void {
    this.announced = topology;
    this.isAnnounced = true;
    this.apply(this.withEarlyPromotion(topology));
  }

  private withEarlyPromotion(topology: ShardTopology): ShardTopology {
    return withEarlyPromotion(topology, this.topology, (address) =>
      nodeStatusIn(this.probes.find(address)?.health),
    );
  }

  private apply(topology: ShardTopology): void {
    this.topology = topology;
    this.subscriberLink?.setTopology(topology);
    this.master.setTopology(topology);
    if (topology.kind === 'unknown') return;
    const { probes } = this;
    probes.master = this.rotation.master = probes.of(topology.master);
    const replicas = topology.replicas.map(({ address, isDown }) => ({
      probe: probes.of(address),
      isDown,
    }));
    this.rotation.setReplicas(replicas, topology.kind === 'failing-over');
    this.replicaAcks?.setTopology(topology);
    const hidden = this.replicaAcks?.hiddenProbes ?? [];
    probes.keepOnly([probes.master, ...replicas.map(({ probe }) => probe), ...hidden]);
    this.updateFreshness();
  }

  /**
   * Answers every command that is at the master or held for it. It is for a proxy that is stopping
   * and can wait no longer.
   */
  giveUp(): void {
    this.master.giveUp();
  }

  close(): void {
    this.isClosed = true;
    this.subscriberLink?.close();
    this.master.close();
    this.rotation.setReplicas([], false);
    this.probes.keepOnly([]);
    this.ticker?.cancel();
    this.ackPoll?.cancel();
  }

  onServing(id: string | null): void {
    const { master: probe } = this.probes;
    const { runId } = this.master.confirmed!;
    // The master's host name may now resolve to another node, while older links still lead to the
    // former master.
    if (probe?.runId && probe.runId !== runId) probe.reconnect();
    this.subscriberLink?.onMasterConfirmed(runId);
    this.rotation.follow(id);
    this.replicaAcks?.follow(id);
    this.updateConfirmedOffset();
    if (id !== null) this.probes.probeSoon(0);
  }

  onHolding(): void {
    this.cache?.stop();
    this.context.onNotServing?.();
  }

  onLinkTrouble(): void {
    this.probes.master?.probeSoon(0);
  }

  onUnknownWrites(): void {
    this.replicaReads.awaitMasterOffset();
    this.probes.master?.probeSoon(BUSY_PROBE_MS);
  }

  onAwaitingReplica(waitedMs: number): void {
    if (this.ackPoll !== null) return;
    // A master writes to its replicas in the same turn of its event loop as it replies, so an
    // immediate probe usually finds the write.
    if (waitedMs <= 1) return this.probeReplicasSoon(0);
    this.ackPoll = this.context.runtime.after(Math.min(waitedMs / 4, TICK_MS), () => {
      this.ackPoll = null;
      this.probeReplicasSoon(0);
    });
  }

  /**
   * Makes a command wait for its client's replica reads. A deferred read goes to the master,
   * because otherwise a pipeline of GET and SET pairs would stall at every pair.
   */
  private defer(request: Request): void {
    const deferredAt = this.context.runtime.now();
    (request.caller.deferred ??= []).push(() => {
      if (this.ticker === null) this.scheduleTick();
      const { connection } = request.caller;
      const wasSilent = this.cache !== null && this.cache.silentAt >= deferredAt;
      const wasHeld = connection.hasGivenUp || wasSilent || this.hadOutageSince(deferredAt);
      if (!wasHeld || !connection.abandonsWait()) return this.sendToMaster(request);
      this.context.counters.abandonedCommands++;
      this.cache?.noteDone(request);
      request.sink.deliver(request, ABANDONED, 0, ABANDONED.length);
    });
  }

  private sendToMaster(request: Request): void {
    if (request.isWrite) {
      this.writeOffsets.writing.add(request, 1);
      this.context.counters.writes++;
      request.caller.writes++;
      request.caller.writtenShards |= this.bit;
    } else if (request.caller.id !== 0) {
      this.context.counters.masterReads++;
      if (request.history !== null) this.writeOffsets.readOrder.noteSentToMaster(request);
    }
    this.master.send(request);
  }

  private probeReplicasSoon(ms: number): void {
    for (const { probe } of this.rotation.replicas) probe.probeSoon(ms);
    for (const probe of this.replicaAcks?.hiddenProbes ?? []) probe.probeSoon(ms);
  }

  private updateConfirmedOffset(): void {
    if (this.replicaAcks !== null) this.master.replies.confirmed = this.replicaAcks.review();
  }

  private updateFreshness(): void {
    const { master } = this.probes;
    this.replicaReads.updateFreshness(
      master,
      this.isMasterGone || this.master.hasRestartedWithLessData,
    );
  }

  private get isMasterGone(): boolean {
    const isRefusing = this.probes.master?.health.kind === 'refused';
    return this.topology.kind !== 'up' || isRefusing || !this.hasServed;
  }

  /**
   * Lets replicas serve reads before any master has served, for as long as the master is
   * unreachable. They must follow the stream of the replica that has the highest offset.
   */
  private followLastStream(): void {
    const { topology, context, rotation, writeOffsets } = this;
    const health = this.probes.master?.health;
    if (topology.kind === 'unknown' || health === undefined) return;
    const isLoading = health.kind === 'loading';
    const { masterLostAt } = topology;
    const lostForMs = masterLostAt === undefined ? null : context.runtime.now() - masterLostAt;
    // Neither a cluster nor a master that is loading reports how long the master has been
    // unavailable.
    const unknown = isLoading || this.isCluster ? Infinity : null;
    const allowedMs = lostForMs === null ? unknown : lostForMs + context.options.reads.maxLagMs;
    const healths = rotation.replicas.map(({ probe }) => probe.health);
    const isAway = isLoading || nodeStatusIn(health) === 'away' || topology.kind !== 'up';
    const stream = isAway ? lastStreamAmong(healths, allowedMs) : null;
    const id = stream?.id ?? null;
    // A replica may serve only once it has reached the offset that the furthest replica has now.
    if (id !== writeOffsets.id) writeOffsets.restart(id, stream?.offset ?? 0);
    else if (stream?.isLinkUp === false) writeOffsets.requireAll();
    rotation.follow(id);
  }

  private checkHostName(): void {
    const now = this.context.runtime.now();
    if (!this.context.isFoundByName || now - this.nameCheckedAt < NAME_CHECK_MS) return;
    this.nameCheckedAt = now;
    this.probes.master?.checkAddress();
  }

  private onHealth(probe: Probe): void {
    if (this.topology.kind === 'failing-over') {
      const topology = this.withEarlyPromotion(this.announced);
      if (topology !== this.topology) this.apply(topology);
      this.schedule.watchForDemotion(this.topology);
    }
    const { health } = probe;
    const { rotation, master } = this;
    const nodeState = health.kind === 'up' ? health.nodeState : null;
    if (nodeState?.replication)
      this.writeOffsets.observe(nodeState.replication.id, nodeState.replication.offset);
    if (probe === this.probes.master) {
      master.observe(health, probe.runId);
      if (!this.probes.isShardUnused()) this.checkHostName();
      if (health.kind === 'up' && nodeState?.replication && nodeState.role === 'master') {
        rotation.observeMaster(nodeState.replication, health.askedAt);
        this.replicaReads.onMasterOffset(health.askedAt);
        this.replicaAcks?.observeMaster(nodeState.replication);
      }
    } else if (nodeState?.role === 'master') {
      this.refreshTopology();
    }
    if (!this.hasServed) this.followLastStream();
    rotation.review();
    if (probe === this.probes.master && this.ticker !== null) rotation.probeThoseBehind();
    master.replies.acknowledged.forgetUpTo(rotation.safeOffset());
    this.updateConfirmedOffset();
    master.releaseReplies();
  }

  /** Called for the first request since the last tick. */
  private wake(): void {
    const { probes } = this;
    this.wasUsed = true;
    if (this.ticker === null) this.scheduleTick();
    this.updateFreshness();
    if (!probes.isShardUnused()) return;
    probes.noteUse();
    probes.probeSoon(0);
  }

  private scheduleTick(): void {
    this.ticker = this.context.runtime.after(TICK_MS, () => this.tick());
  }

  private tick(): void {
    const { master, rotation } = this;
    if (this.wasUsed || !master.isIdle) this.probes.noteUse();
    master.tick();
    this.cache?.tick();
    if (master.isStalled) this.context.onNotServing?.();
    for (const replica of rotation.replicas) replica.tick();
    this.updateFreshness();
    if (master.isStalled) this.replicaReads.withdrawFromMaster(this.isMasterGone);
    // A command that is only blocking does not count as traffic.
    if (rotation.replicas.length > 0 && (this.wasUsed || !this.isServing)) {
      if (this.isServing && this.isMasterAnswering)
        this.schedule.keepFresh(rotation.replicas, this.replicaReads.isMasterOffsetAwaited);
      else this.schedule.awaitNews(master.isStalled);
    }

    const isIdle =
      !this.wasUsed &&
      master.isIdle &&
      (this.cache?.isIdle ?? true) &&
      rotation.replicas.every((it) => it.isIdle);
    this.wasUsed = false;
    if (isIdle || this.isClosed) this.ticker = null;
    else this.scheduleTick();
  }
}
