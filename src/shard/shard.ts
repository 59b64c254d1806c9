// One shard: takes commands, chooses a node for each, and keeps each client's in order.

import { formatAddress, type Address } from '../io/address.js';
import type { Reply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { clock } from '../stats/clock.js';
import type { ShardTopology } from '../topology/topology.js';
import { TICK_MS, type ShardContext } from './context.js';
import { ABANDONED } from './errors.js';
import { SubscriberLink, type SubscriberLinkListener } from './subscriber-link.js';
import { nodeStatusIn, withEarlyPromotion } from './early-promotion.js';
import type { DedicatedLink } from './link/link-profile.js';
import { WriteOffsets } from './write-offsets.js';
import type { AskNode } from './master/blocked-commands.js';
import { Master, type MasterHost } from './master/master.js';
import type { Probe } from './probe.js';
import { ProbeSet } from './probe-set.js';
import { ReplicaAcks } from './replicas/replica-acks.js';
import { lastStreamAmong } from './replicas/furthest-replica.js';
import { ReplicaReads } from './replicas/replica-reads.js';
import type { Replica } from './replicas/replica.js';
import type { ReadRotation } from './replicas/read-rotation.js';
import type { Request } from './request.js';
import type { Timer } from './runtime.js';

/** How old a probe may get under traffic. */
const BUSY_PROBE_MS = 100;
/** How often a master's host name is tried afresh while its shard is in use. */
const NAME_CHECK_MS = 3000;

export class Shard implements MasterHost {
  /** Stands for the shard in a set of bits. Past 30 shards, several share one. */
  readonly bit: number;
  readonly isCluster: boolean;
  topology: ShardTopology = { kind: 'unknown', reason: 'the master is not known yet' };
  /** What the source says, which `topology` may be a step ahead of. */
  private announced = this.topology;
  private readonly writeOffsets: WriteOffsets;
  private readonly master: Master;
  private readonly replicaReads: ReplicaReads;
  private readonly rotation: ReadRotation;
  /** Null with `writes.ack: master`. */
  private readonly replicaAcks: ReplicaAcks | null;
  private readonly probes: ProbeSet;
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
    /** Asks the topology's source to look again. */
    readonly refreshTopology: () => void,
    /** Asks the topology's source to replace this master, which has restarted. Cheap to repeat. */
    readonly requestFailover: (master: Address) => void = () => {},
    /** Tells this shard from all others that its proxy has had. */
    shardNumber = 0,
  ) {
    this.bit = 1 << (shardNumber % 30);
    this.writeOffsets = new WriteOffsets(shardNumber);
    this.isCluster = context.isCluster ?? false;
    this.probes = new ProbeSet(context, (probe) => this.onHealth(probe));
    this.askNode = this.probes.askNode;
    this.master = new Master(context, this.writeOffsets, this);
    this.replicaReads = new ReplicaReads(context, this.writeOffsets, this.master, (read) =>
      this.sendToMaster(read),
    );
    this.rotation = this.replicaReads.rotation;
    this.replicaAcks =
      context.options.writes.ack === 'master' ? null : new ReplicaAcks(context, this.probes);
  }

  /** Why commands are being held, or null. */
  get holdCause(): string | null {
    return this.master.holdCause;
  }

  /** Why the master cannot be used, or null. Unlike `holdCause`, it tells of a master that is silent. */
  get trouble(): string | null {
    const health = this.probes.master?.health;
    const failure = health && 'detail' in health ? `${health.kind}: ${health.detail}` : null;
    return this.holdCause ?? failure;
  }

  get heldMs(): number {
    return this.master.heldMs;
  }

  /** Whether the shard has been without a master at some point since this time. */
  hadOutageSince(time: number): boolean {
    return this.master.hadOutageSince(time);
  }

  /** With `failover.failFast`: it has been without a master for longer than the hold. */
  get isFailingFast(): boolean {
    return this.master.isFailingFast;
  }

  /** Why the master turns this proxy away, if it has never served it and the cause is in the settings. */
  get setUpFault(): string | null {
    const health = this.probes.master?.health;
    if (this.hasServed || !health || !('detail' in health)) return null;
    return health.kind === 'wrong-credentials' || health.kind === 'tls' ? health.detail : null;
  }

  /** The master does not answer its probe, or is not known. */
  get isMasterAway(): boolean {
    return this.topology.kind === 'unknown' || nodeStatusIn(this.probes.master?.health) === 'away';
  }

  get isMasterAnswering(): boolean {
    const health = this.probes.master?.health;
    return (
      this.topology.kind === 'up' && health?.kind === 'up' && health.nodeState.role === 'master'
    );
  }

  /** Names the process that the master's probe is connected to. */
  get probedRunId(): string | null {
    return this.probes.master?.runId ?? null;
  }

  get hasServed(): boolean {
    return this.master.confirmed !== null;
  }

  /** Holds its commands until the master has been confirmed again. */
  reconfirm(): void {
    if (this.holdCause === null) this.master.reconfirm();
  }

  get heldCommands(): number {
    return this.master.held.requests.length;
  }

  /** The master would answer a command now. */
  get isServing(): boolean {
    return this.master.holdCause === null && !this.master.isStalled;
  }

  /** The master has been heard from, or found to be away. */
  get isTried(): boolean {
    const { master } = this.probes;
    return master === null ? this.isAnnounced : master.health.kind !== 'unknown';
  }

  get isIdle(): boolean {
    return this.ticker === null;
  }

  /** Names the process that last served as master, which is all that knows its cursors. */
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

  /** The request's sink gets exactly one reply, and never from within this call. */
  submit(request: Request): void {
    if (!this.wasUsed) this.wake();
    request.submittedAt = clock.micros;
    const { caller } = request;
    if (!request.isWrite) this.replicaReads.follow(request);
    if (request.access === 'read') {
      if (caller.needsMaster) request.access = 'master-read';
      else if (caller.deferred === null && this.replicaReads.send(request)) return;
    }
    // The client's earlier read of these keys must not run after this command, and see more than it.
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

  /** Has private links that are no longer wanted closed soon. */
  closeUnusedLinksSoon(): void {
    if (this.ticker === null && !this.isClosed) this.scheduleTick();
  }

  recall(dedicated: DedicatedLink): Promise<boolean> | null {
    return this.master.dedicatedLinks.recall(dedicated);
  }

  /** The link for pub/sub messages, which is opened on first use. */
  subscriberLinkFor(listener: SubscriberLinkListener): SubscriberLink {
    this.subscriberLink ??= new SubscriberLink(this.context, listener);
    if (!this.isClosed) this.subscriberLink.setTopology(this.topology);
    return this.subscriberLink;
  }

  closeSubscriberLink(): void {
    this.subscriberLink?.close();
    this.subscriberLink = null;
  }

  /** A script may be keeping the master busy. */
  get mayBeBusy(): boolean {
    return this.master.hasSlowScript || this.probes.master?.health.kind === 'busy';
  }

  /** Sends a command to the replicas that can be reached, and does not wait for them. */
  tellReplicas(words: readonly Word[]): void {
    for (const { probe } of this.rotation.replicas) probe.askOnProbeLink({ words }, () => {});
  }

  /** Asks on the probe's link, which holds nothing. Undefined when that link is not there. */
  askOnProbeLink(words: readonly Word[]): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      if (!this.probes.master?.askOnProbeLink({ words }, (it) => resolve(it.words)))
        resolve(undefined);
    });
  }

  /** Replaces the links that carry keys. A command routed by an earlier layout is sent no more. */
  onLayoutChange(version: number): void {
    this.master.onLayoutChange(version);
    for (const replica of this.rotation.replicas) replica.closeLinks();
    this.closeUnusedLinksSoon();
  }

  /** It has been given a slot, whose last writes the ledger knows nothing of. */
  onSlotGained(): void {
    this.replicaReads.awaitMasterOffset();
    this.probes.master?.probeSoon(BUSY_PROBE_MS);
  }

  /** Brings the names of the other links up to date. */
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
    probes.master = probes.of(topology.master);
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

  /** For a proxy that can wait no longer: answers every command that is at the master or held for it. */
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
    // A host name may have moved, and left older links with the former master.
    if (probe?.runId && probe.runId !== runId) probe.reconnect();
    this.subscriberLink?.onMasterConfirmed(runId);
    this.rotation.follow(id);
    this.replicaAcks?.follow(id);
    this.confirm();
    if (id !== null) this.probes.probeSoon(0);
  }

  onLinkTrouble(): void {
    this.probes.master?.probeSoon(0);
  }

  onUnknownWrites(): void {
    this.onSlotGained();
  }

  onAwaitingReplica(waitedMs: number): void {
    if (this.ackPoll !== null) return;
    // The master feeds its replicas in the turn in which it replies, so the first look mostly does.
    if (waitedMs <= 1) return this.probeReplicasSoon(0);
    this.ackPoll = this.context.runtime.after(Math.min(waitedMs / 4, TICK_MS), () => {
      this.ackPoll = null;
      this.probeReplicasSoon(0);
    });
  }

  /** Deferred reads go to the master, or a pipeline of GET-then-SET pairs would stop at each. */
  private defer(request: Request): void {
    const deferredAt = this.context.runtime.now();
    (request.caller.deferred ??= []).push(() => {
      if (this.ticker === null) this.scheduleTick();
      const { connection } = request.caller;
      const wasHeld = connection.hasGivenUp || this.hadOutageSince(deferredAt);
      if (!wasHeld || !connection.abandonsWait()) return this.sendToMaster(request);
      this.context.counters.abandonedCommands++;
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

  private confirm(): void {
    if (this.replicaAcks !== null) this.master.replies.confirmed = this.replicaAcks.review();
  }

  private updateFreshness(): void {
    const { master } = this.probes;
    this.replicaReads.updateFreshness(
      master,
      this.isMasterGone || this.master.hasRestartedWithLess,
    );
  }

  private get isMasterGone(): boolean {
    const isRefusing = this.probes.master?.health.kind === 'refused';
    return this.topology.kind !== 'up' || isRefusing || !this.hasServed;
  }

  /** Until a master has served, the replicas are trusted for as long as it is away. */
  private followLastStream(): void {
    const { topology, context, rotation, writeOffsets } = this;
    const health = this.probes.master?.health;
    if (topology.kind === 'unknown' || health === undefined) return;
    const isLoading = health.kind === 'loading';
    const { masterLostAt } = topology;
    const lostForMs = masterLostAt === undefined ? null : context.runtime.now() - masterLostAt;
    // Neither a cluster nor a master that is loading says since when it has been away.
    const unknown = isLoading || this.isCluster ? Infinity : null;
    const allowedMs = lostForMs === null ? unknown : lostForMs + context.options.reads.maxLagMs;
    const healths = rotation.replicas.map(({ probe }) => probe.health);
    const isAway = isLoading || nodeStatusIn(health) === 'away' || topology.kind !== 'up';
    const stream = isAway ? lastStreamAmong(healths, allowedMs) : null;
    const id = stream?.id ?? null;
    // Only a replica that is as far on as this one is now may serve.
    if (id !== writeOffsets.id) writeOffsets.restart(id, stream?.offset ?? 0);
    else if (stream?.isLinkUp === false) writeOffsets.requireAll();
    rotation.follow(id);
  }

  private checkName(): void {
    const now = this.context.runtime.now();
    if (!this.context.isFoundByName || now - this.nameCheckedAt < NAME_CHECK_MS) return;
    this.nameCheckedAt = now;
    this.probes.master?.checkAddress();
  }

  private onHealth(probe: Probe): void {
    if (this.topology.kind === 'failing-over') {
      const topology = this.withEarlyPromotion(this.announced);
      if (topology !== this.topology) this.apply(topology);
    }
    const { health } = probe;
    const { rotation, master } = this;
    const nodeState = health.kind === 'up' ? health.nodeState : null;
    if (nodeState?.replication)
      this.writeOffsets.observe(nodeState.replication.id, nodeState.replication.offset);
    if (probe === this.probes.master) {
      master.observe(health, probe.runId);
      if (!this.probes.isShardUnused()) this.checkName();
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
    master.replies.acknowledged.forgetUpTo(rotation.safeOffset());
    this.confirm();
    master.releaseReplies();
  }

  /** For the first request since the last tick. */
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
    for (const replica of rotation.replicas) replica.tick();
    this.updateFreshness();
    if (master.isStalled) this.replicaReads.withdrawFromMaster(this.isMasterGone);
    // A command that merely blocks is no traffic.
    if (rotation.replicas.length > 0 && (this.wasUsed || !this.isServing)) {
      // A replica is shown to be fresh by two probes in a row, and both must fit into the allowed lag.
      const busyMs = Math.min(BUSY_PROBE_MS, this.context.options.reads.maxLagMs / 8);
      this.probes.probeSoon(master.isStalled ? 0 : busyMs);
    }
    const isIdle = !this.wasUsed && master.isIdle && rotation.replicas.every((it) => it.isIdle);
    this.wasUsed = false;
    if (isIdle || this.isClosed) this.ticker = null;
    else this.scheduleTick();
  }
}
