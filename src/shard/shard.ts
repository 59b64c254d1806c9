// One shard: takes commands, chooses a node for each, and keeps each client's in order.

import { formatAddress, type Address } from '../io/address.js';
import type { Reply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { clock } from '../stats/clock.js';
import type { ShardTopology } from '../topology/topology.js';
import { TICK_MS, type ShardContext } from './context.js';
import { ABANDONED } from './errors.js';
import { Feed, type FeedListener } from './feed.js';
import { presenceIn, withHandover } from './handover.js';
import type { Loan } from './lane.js';
import { Ledger } from './ledger.js';
import type { AskNode } from './master/blocked.js';
import { Master, type MasterHost } from './master/master.js';
import type { Probe } from './probe.js';
import { Probes } from './probes.js';
import { Confirmation } from './replicas/confirmation.js';
import { lastStreamAmong } from './replicas/last-stream.js';
import { ReplicaReads } from './replicas/replica-reads.js';
import type { Replica } from './replicas/replica.js';
import type { Rotation } from './replicas/rotation.js';
import type { Request } from './request.js';
import type { Timer } from './runtime.js';

/** How old a probe may get under traffic. */
const BUSY_PROBE_MS = 100;
/** How often a master's host name is tried afresh while its shard is in use. */
const NAME_CHECK_MS = 3000;

let shardsCreated = 0;

export class Shard implements MasterHost {
  /** Stands for the shard in a set of bits. Past 30 shards, several share one. */
  readonly bit = 1 << (shardsCreated++ % 30);
  readonly isCluster: boolean;
  topology: ShardTopology = { kind: 'unknown', reason: 'the master is not known yet' };
  /** What the source says, which `topology` may be a step ahead of. */
  private announced = this.topology;
  private readonly ledger = new Ledger();
  private readonly master: Master;
  private readonly replicaReads: ReplicaReads;
  private readonly rotation: Rotation;
  /** Null with `writes.ack: master`. */
  private readonly confirmation: Confirmation | null;
  private readonly probes: Probes;
  readonly askNode: AskNode;
  private feed: Feed | null = null;

  private ticker: Timer | null = null;
  private confirmationPoll: Timer | null = null;
  private isAnnounced = false;
  private nameCheckedAt = 0;
  private wasUsed = false;
  private isClosed = false;

  constructor(
    readonly context: ShardContext,
    /** Asks the topology's source to look again. */
    readonly onSuspicion: () => void,
    /** Asks the topology's source to replace this master, which has restarted. Cheap to repeat. */
    readonly requestFailover: (master: Address) => void = () => {},
  ) {
    this.isCluster = context.isCluster ?? false;
    this.probes = new Probes(context, (probe) => this.onHealth(probe));
    this.askNode = this.probes.askNode;
    this.master = new Master(context, this.ledger, this);
    this.replicaReads = new ReplicaReads(context, this.ledger, this.master, (read) =>
      this.sendToMaster(read),
    );
    this.rotation = this.replicaReads.rotation;
    this.confirmation =
      context.options.writes.ack === 'master' ? null : new Confirmation(context, this.probes);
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
    return this.topology.kind === 'unknown' || presenceIn(this.probes.master?.health) === 'away';
  }

  get isMasterAnswering(): boolean {
    const health = this.probes.master?.health;
    return this.topology.kind === 'up' && health?.kind === 'up' && health.report.role === 'master';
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
    return this.master.waiting.requests.length;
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
      else if (caller.waiting === null && this.replicaReads.send(request)) return;
    }
    // The client's earlier read of these keys must not run after this command, and see more than it.
    const mustWait =
      caller.waiting !== null || (caller.replicaReads > 0 && this.ledger.reading.overlaps(request));
    if (mustWait) this.defer(request);
    else this.sendToMaster(request);
  }

  endLoan(loan: Loan): void {
    this.master.lending.end(loan);
    this.sweep();
  }

  /** Has private links that are no longer wanted closed soon. */
  sweep(): void {
    if (this.ticker === null && !this.isClosed) this.scheduleTick();
  }

  recall(loan: Loan): Promise<boolean> | null {
    return this.master.lending.recall(loan);
  }

  /** The link for pub/sub messages, which is opened on first use. */
  feedFor(listener: FeedListener): Feed {
    this.feed ??= new Feed(this.context, listener);
    if (!this.isClosed) this.feed.setTopology(this.topology);
    return this.feed;
  }

  closeFeed(): void {
    this.feed?.close();
    this.feed = null;
  }

  /** A script may be keeping the master busy. */
  get mayBeBusy(): boolean {
    return this.master.hasSlowScript || this.probes.master?.health.kind === 'busy';
  }

  /** Sends a command to the replicas that can be reached, and does not wait for them. */
  tellReplicas(words: readonly Word[]): void {
    for (const { probe } of this.rotation.replicas) probe.inquire({ words }, () => {});
  }

  /** Asks on the probe's link, which holds nothing. Undefined when that link is not there. */
  inquire(words: readonly Word[]): Promise<Reply | undefined> {
    return new Promise((resolve) => {
      if (!this.probes.master?.inquire({ words }, (it) => resolve(it.words))) resolve(undefined);
    });
  }

  /** Replaces the links that carry keys. A command routed by an earlier layout is sent no more. */
  outdate(version: number): void {
    this.master.outdate(version);
    for (const replica of this.rotation.replicas) replica.closeLinks();
    this.sweep();
  }

  /** It has been given a slot, whose last writes the ledger knows nothing of. */
  onGain(): void {
    this.replicaReads.awaitMasterOffset();
    this.probes.master?.hurry(BUSY_PROBE_MS);
  }

  /** Brings the names of the other links up to date. */
  rename(): void {
    this.probes.rename();
    this.feed?.rename();
  }

  setTopology(topology: ShardTopology): void {
    this.announced = topology;
    this.isAnnounced = true;
    this.apply(this.withHandover(topology));
  }

  private withHandover(topology: ShardTopology): ShardTopology {
    return withHandover(topology, this.topology, (address) =>
      presenceIn(this.probes.find(address)?.health),
    );
  }

  private apply(topology: ShardTopology): void {
    this.topology = topology;
    this.feed?.setTopology(topology);
    this.master.setTopology(topology);
    if (topology.kind === 'unknown') return;
    const { probes } = this;
    probes.master = probes.of(topology.master);
    const replicas = topology.replicas.map(({ address, isDown }) => ({
      probe: probes.of(address),
      isDown,
    }));
    this.rotation.setReplicas(replicas, topology.kind === 'failing-over');
    this.confirmation?.setTopology(topology);
    const hidden = this.confirmation?.hiddenProbes ?? [];
    probes.keepOnly([probes.master, ...replicas.map(({ probe }) => probe), ...hidden]);
    this.updateFreshness();
  }

  /** For a proxy that can wait no longer: answers every command that is at the master or held for it. */
  giveUp(): void {
    this.master.giveUp();
  }

  close(): void {
    this.isClosed = true;
    this.feed?.close();
    this.master.close();
    this.rotation.setReplicas([], false);
    this.probes.keepOnly([]);
    this.ticker?.cancel();
    this.confirmationPoll?.cancel();
  }

  onServing(id: string | null): void {
    const { master: probe } = this.probes;
    const { runId } = this.master.confirmed!;
    // A host name may have moved, and left older links with the former master.
    if (probe?.runId && probe.runId !== runId) probe.reconnect();
    this.feed?.hurry(runId);
    this.rotation.follow(id);
    this.confirmation?.follow(id);
    this.confirm();
    if (id !== null) this.probes.hurry(0);
  }

  onLinkTrouble(): void {
    this.probes.master?.hurry(0);
  }

  onUnknownWrites(): void {
    this.onGain();
  }

  onAwaitingReplica(waitedMs: number): void {
    if (this.confirmationPoll !== null) return;
    // The master feeds its replicas in the turn in which it replies, so the first look mostly does.
    if (waitedMs <= 1) return this.hurryReplicas(0);
    this.confirmationPoll = this.context.runtime.after(Math.min(waitedMs / 4, TICK_MS), () => {
      this.confirmationPoll = null;
      this.hurryReplicas(0);
    });
  }

  /** Deferred reads go to the master, or a pipeline of GET-then-SET pairs would stop at each. */
  private defer(request: Request): void {
    const deferredAt = this.context.runtime.now();
    (request.caller.waiting ??= []).push(() => {
      if (this.ticker === null) this.scheduleTick();
      const { origin } = request.caller;
      const wasHeld = origin.hasGivenUp || this.hadOutageSince(deferredAt);
      if (!wasHeld || !origin.abandonsWait()) return this.sendToMaster(request);
      this.context.counters.abandonedCommands++;
      request.sink.deliver(request, ABANDONED, 0, ABANDONED.length);
    });
  }

  private sendToMaster(request: Request): void {
    if (request.isWrite) {
      this.ledger.writing.add(request, 1);
      this.context.counters.writes++;
      request.caller.writes++;
      request.caller.writtenShards |= this.bit;
    } else if (request.caller.id !== 0) {
      this.context.counters.masterReads++;
      if (request.history !== null) this.ledger.readOrder.noteSentToMaster(request);
    }
    this.master.send(request);
  }

  private hurryReplicas(ms: number): void {
    for (const { probe } of this.rotation.replicas) probe.hurry(ms);
    for (const probe of this.confirmation?.hiddenProbes ?? []) probe.hurry(ms);
  }

  private confirm(): void {
    if (this.confirmation !== null) this.master.replies.confirmed = this.confirmation.review();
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
    const { topology, context, rotation, ledger } = this;
    const health = this.probes.master?.health;
    if (topology.kind === 'unknown' || health === undefined) return;
    const isLoading = health.kind === 'loading';
    const { masterLostAt } = topology;
    const lostForMs = masterLostAt === undefined ? null : context.runtime.now() - masterLostAt;
    // Neither a cluster nor a master that is loading says since when it has been away.
    const unknown = isLoading || this.isCluster ? Infinity : null;
    const allowedMs = lostForMs === null ? unknown : lostForMs + context.options.reads.maxLagMs;
    const healths = rotation.replicas.map(({ probe }) => probe.health);
    const isAway = isLoading || presenceIn(health) === 'away' || topology.kind !== 'up';
    const stream = isAway ? lastStreamAmong(healths, allowedMs) : null;
    const id = stream?.id ?? null;
    // Only a replica that is as far on as this one is now may serve.
    if (id !== ledger.id) ledger.restart(id, stream?.offset ?? 0);
    else if (stream?.isLinkUp === false) ledger.requireAll();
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
      const topology = this.withHandover(this.announced);
      if (topology !== this.topology) this.apply(topology);
    }
    const { health } = probe;
    const { rotation, master } = this;
    const report = health.kind === 'up' ? health.report : null;
    if (report?.replication) this.ledger.observe(report.replication.id, report.replication.offset);
    if (probe === this.probes.master) {
      master.observe(health, probe.runId);
      if (!this.probes.isResting()) this.checkName();
      if (health.kind === 'up' && report?.replication && report.role === 'master') {
        rotation.observeMaster(report.replication, health.askedAt);
        this.replicaReads.onMasterOffset(health.askedAt);
        this.confirmation?.observeMaster(report.replication);
      }
    } else if (report?.role === 'master') {
      this.onSuspicion();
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
    if (!probes.isResting()) return;
    probes.noteUse();
    probes.hurry(0);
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
      this.probes.hurry(master.isStalled ? 0 : busyMs);
    }
    const isIdle = !this.wasUsed && master.isIdle && rotation.replicas.every((it) => it.isIdle);
    this.wasUsed = false;
    if (isIdle || this.isClosed) this.ticker = null;
    else this.scheduleTick();
  }
}
