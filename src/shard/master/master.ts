// A shard's path to its master: serves while the master is confirmed, and holds while it is not.
//
//              a link is lost or refused, a failover starts, the master moves
//   serving ─────────────────────────────────────────────────────────────────► holding
//      ▲                                                                          │
//      └── resend, release ◄─ recovery ◄── old links drain ◄── no failover is on ─┘

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { backoffMs, type Backoff } from '../../io/backoff.js';
import { invariant } from '../../io/invariant.js';
import type { ShardTopology } from '../../topology/topology.js';
import { ROUTINE_WAIT_MS } from '../connection-state.js';
import { TICK_MS, type ShardContext } from '../context.js';
import { nodeStatusIn } from '../early-promotion.js';
import type { Handshake } from '../link/handshake.js';
import { NOT_SHARED, type LinkProfile } from '../link/link-profile.js';
import type { NodeState } from '../link/node-state.js';
import type { Health } from '../probe.js';
import type { Caller, Request } from '../request.js';
import type { Failure, Timer } from '../runtime.js';
import type { WriteOffsets } from '../write-offsets.js';
import type { AskNode } from './blocked-commands.js';
import { DedicatedLinks, type DedicatedLinksHost } from './dedicated-links.js';
import { HeldCommands } from './held-commands.js';
import { holdMsFor } from './hold-limit.js';
import { HoldLog } from './hold-log.js';
import { LinkIsolation, mayKillLink } from './link-isolation.js';
import {
  NOT_MASTER,
  type ConfirmedMaster,
  type LostLink,
  type RecoveryResult,
} from './link-recovery.js';
import { reportLosses } from './lost-writes.js';
import { MasterLink, type MasterLinkHost } from './master-link.js';
import { MasterLinks } from './master-links.js';
import { MasterReplies } from './master-replies.js';
import { decideOnNewLink } from './new-link-failure.js';
import { OutageTimer } from './outage-timer.js';
import { RecoveryAttempts, type RecoveryHost } from './recovery-attempts.js';
import { WriteGate } from './write-gate.js';
import { NO_EVIDENCE, type Evidence } from './write-presence.js';

type MasterState =
  | { readonly kind: 'serving'; readonly address: Address; readonly since: number }
  | { readonly kind: 'holding'; readonly cause: string; readonly since: number };

export interface MasterHost {
  /** The master is confirmed. Its replicas must follow `id`; null when writes are not marked. */
  onServing(id: string | null): void;
  /** The topology looks wrong. */
  refreshTopology(): void;
  /** A new link cannot be opened, so the probe must say soon whether the master is still there. */
  onLinkTrouble(): void;
  /** A reply has waited this long for a replica to confirm its write. */
  onAwaitingReplica(waitedMs: number): void;
  /** Writes may have run whose offsets the ledger lacks. */
  onUnknownWrites(): void;
  /** The master has restarted with less than its replicas hold. */
  requestFailover(master: Address): void;
  readonly askNode: AskNode;
}

/** How long a replaced master that still answers may take over what it was sent. */
const DRAIN_MS = 250;
/** After this long without a reply, the shard stops counting on its master for reads. */
const STALL_MS = 200;
const REOPEN: Backoff = { firstMs: 10, longestMs: 200 };

export class Master implements MasterLinkHost, DedicatedLinksHost, RecoveryHost {
  readonly replies: MasterReplies;
  readonly dedicatedLinks: DedicatedLinks;
  readonly held: HeldCommands;
  /** The master cannot answer just now. */
  isStalled = false;
  /** A script has gone unanswered for a while. */
  hasSlowScript = false;
  /** The node's account of itself when it was last confirmed. */
  confirmed: ConfirmedMaster | null = null;
  /** When acknowledged writes were last found to be lost. */
  lostWritesAt = -Infinity;
  /** That of the oldest layout whose commands it still sends. */
  version = 0;
  /** The shard has had a replica, or must wait for one, so somebody needs the master's offsets. */
  needsOffsets: boolean;

  private state: MasterState;
  private topology: ShardTopology = { kind: 'unknown', reason: 'the master is not known yet' };
  /** The last one that the topology named, which it keeps while that is unknown. */
  private namedMaster: Address | null = null;
  private isAnswering = false;
  /** The probe's last answer came from the confirmed master, in that role. */
  private isProbeConfirming = false;
  /** The present hold comes of a failure or a failover, and not of the proxy's own housekeeping. */
  private hasFailed = false;
  /** Something has cast doubt on the confirmed master that only a new link can settle. */
  private isContradicted = true;
  private outageEndedAt = -Infinity;

  private readonly links = new MasterLinks();
  private readonly isolation = new LinkIsolation(this.links);
  private readonly gate: WriteGate;
  private readonly outage = new OutageTimer();
  private readonly holdLog: HoldLog;
  private readonly recovery: RecoveryAttempts;
  private drainLimit: Timer | null = null;

  constructor(
    private readonly context: ShardContext,
    readonly writeOffsets: WriteOffsets,
    private readonly host: MasterHost,
  ) {
    this.replies = new MasterReplies(context, writeOffsets, this);
    this.held = new HeldCommands(context, this.replies, this);
    this.gate = new WriteGate(context, this.replies, this);
    this.holdLog = new HoldLog(context);
    this.recovery = new RecoveryAttempts(context, this, (master) => host.requestFailover(master));
    this.dedicatedLinks = new DedicatedLinks(context, this.links, this);
    this.needsOffsets = context.options.writes.ack !== 'master';
    this.state = { kind: 'holding', cause: 'starting', since: context.runtime.now() };
  }

  /** Why commands are being held, or null. */
  get holdCause(): string | null {
    return this.state.kind === 'holding' ? this.state.cause : null;
  }

  get heldMs(): number {
    return this.state.kind === 'holding' ? this.context.runtime.now() - this.state.since : 0;
  }

  /** How long a command may wait for a master. */
  get holdMs(): number {
    return holdMsFor(this.context.options.failover, this.topology);
  }

  /** Commands are waiting for a master, so those whose clients hang up are dropped. */
  get isInOutage(): boolean {
    return this.hasFailed || this.heldMs >= ROUTINE_WAIT_MS;
  }

  /** With `failover.failFast`: the shard has been without a master for longer than the hold. */
  get isFailingFast(): boolean {
    if (!this.context.options.failover.failFast || this.state.kind === 'serving') return false;
    return this.isInOutageForGood;
  }

  get hasRestartedWithLess(): boolean {
    return this.recovery.restarts.isHolding;
  }

  get hasReplicaUp(): boolean {
    const { topology } = this;
    return topology.kind !== 'unknown' && topology.replicas.some(({ isDown }) => !isDown);
  }

  get watchesForRestart(): boolean {
    return this.needsOffsets && this.context.options.failover.onMasterRestart === 'promote';
  }

  hadOutageSince(time: number): boolean {
    return this.isInOutage || this.outageEndedAt >= time;
  }

  get isIdle(): boolean {
    const areLinksIdle = this.links.all().every((link) => link.isIdle);
    const isNothingWaiting =
      this.held.isEmpty && this.gate.held.isEmpty && this.dedicatedLinks.isIdle;
    return areLinksIdle && isNothingWaiting && this.replies.repliesWithoutLink.length === 0;
  }

  send(request: Request): void {
    if (request.caller.version < this.version) return this.replies.returnOutdated(request);
    if (this.state.kind === 'holding') return this.holdCommand(request, this.state.cause);
    if (this.gate.isClosed && this.gate.takes(request)) return;
    const { profile } = request.caller;
    if (profile.id === NOT_SHARED) return this.dedicatedLinks.send(request);
    const own =
      this.isolation.profiles.size > 0 ? this.isolation.profileOf(request.caller) : undefined;
    // The shared link is opened first, so that isolated clients cannot take the node's last connections.
    const shared = this.links.shared[profile.id] ?? this.open(profile);
    (own === undefined ? shared : (this.links.of(own) ?? this.open(own))).send(request);
  }

  /** Gives a client that has nothing at the master a link of its own, until that falls idle. */
  isolate(caller: Caller): void {
    this.isolation.add(caller);
  }

  setTopology(topology: ShardTopology): void {
    const before = this.topology;
    this.topology = topology;
    if (topology.kind === 'unknown') return this.hold(topology.reason);
    this.replies.setFailingOver(topology.kind === 'failing-over');
    const needsOffsetsNow = topology.replicas.length > 0 && !this.needsOffsets;
    this.needsOffsets ||= needsOffsetsNow;

    const named = this.namedMaster;
    this.namedMaster = topology.master;
    if (named !== null && !isSameAddress(named, topology.master)) {
      this.leaveOldMaster(named);
    } else if (before.kind === 'unknown') {
      this.hold('connecting to the master');
    } else if (topology.kind === 'failing-over') {
      // Sentinel promotes about 200 ms after it starts, and says so a second later.
      this.hasFailed = true;
      if (before.kind !== 'failing-over') this.hold('a failover is under way');
    } else if (before.kind === 'failing-over' || needsOffsetsNow) {
      this.hold('confirming the master');
    }
  }

  /** What is on the old layout's links ends there. Whatever else it routed is given back. */
  onLayoutChange(version: number): void {
    this.version = version;
    this.retireAll(this.holdCause ?? 'the layout has changed');
    this.dedicatedLinks.tick(false, null);
    if (this.isInOutage) this.held.dropAbandoned();
    this.held.returnOutdated(version);
  }

  /** Takes each result of the master's probe, and the run id of the process that the probe is linked to. */
  observe(health: Health, runId: string | null): void {
    this.isAnswering = health.kind === 'up';
    const { state, confirmed } = this;
    this.isProbeConfirming =
      health.kind === 'up' &&
      health.nodeState.role === 'master' &&
      this.isCurrent(health.nodeState) &&
      runId === confirmed?.runId;
    this.outage.observe(health, this.context.runtime.now());
    if (state.kind === 'serving' && 'detail' in health && this.shouldFailFast(health)) {
      return this.holdFor(health);
    }
    // An idle proxy has no link to lose, and must still be looking when the master comes back.
    if (health.kind === 'refused' && state.kind === 'serving' && this.watchesForRestart)
      return this.holdFor(health);
    // A slow or unreachable node is no reason to stop: its links will say if they are lost.
    if (health.kind !== 'up' || state.kind !== 'serving' || health.askedAt <= state.since) return;
    if (health.nodeState.role !== 'master') {
      this.isContradicted = true;
      for (const link of this.links.all()) this.distrust(link);
      this.holdFor(NOT_MASTER);
    } else if (!this.isCurrent(health.nodeState)) {
      this.retireAll('the master has a new replication id');
    }
  }

  /** Passes on the withheld replies that are due. */
  releaseReplies(): void {
    this.awaitReplica(this.replies.release(this.replies.repliesWithoutLink));
    for (const link of [...this.links.withholding, ...this.links.retired]) this.onProgress(link);
    if (!this.gate.isClosed || !this.gate.mayOpen) return;
    this.gate.open();
    for (const request of this.gate.release()) this.send(request);
  }

  /** Offers `take` each command that the master has not answered, and forgets those it takes. */
  withdraw(take: (request: Request, isSent: boolean) => boolean): void {
    for (const link of this.links.all()) link.withdraw((request) => take(request, true));
    this.held.withdraw((request) => take(request, false));
  }

  tick(): void {
    const { backend } = this.context.options;
    const now = this.context.runtime.now();
    // Only Sentinel may call a silent master dead; until it does, the master is just busy.
    const maxWaitMs = Math.min(
      backend.timeoutMs,
      this.topology.kind === 'up' ? Infinity : Math.max(this.holdMs, TICK_MS),
    );
    let longestSilence = 0;
    this.hasSlowScript = false;
    for (const link of this.links.all()) {
      const silence = (link.tick() - 1) * TICK_MS;
      // Such a link has deadlines of its own, and its wait says nothing of the links that are open.
      if (link.handshake === null && (link.retries > 0 || link.profile.id === NOT_SHARED)) continue;
      longestSilence = Math.max(longestSilence, silence);
      this.hasSlowScript ||= silence > 0 && link.isOnScript;
      if (silence < maxWaitMs) continue;
      this.lose(link, now - silence);
      this.holdFor({ kind: 'silent', detail: `no reply within ${maxWaitMs} ms` });
    }
    if (this.state.kind === 'serving') this.isolation.release();
    this.dedicatedLinks.expireQueued(this.holdMs);
    this.dedicatedLinks.sendQueued(this.state.kind === 'holding');
    this.dedicatedLinks.tick(
      this.topology.kind === 'failing-over',
      this.tracksOffsets ? this.writeOffsets.highest : null,
    );
    for (const link of this.links.retired) {
      // A command that could not be recalled may block for ever.
      if (link.blocked === null || now - link.retiredAt < DRAIN_MS) continue;
      this.lose(link);
      this.reconfirm();
    }
    if (this.gate.isClosed) this.gate.tick(this.version);
    this.releaseReplies();
    const { state } = this;
    if (state.kind === 'holding') {
      if (this.isInOutage) this.held.dropAbandoned();
      // A shard that has left may never have a master again.
      this.held.returnOutdated(this.version);
      this.holdLog.noteWaits(this.held.expire(state.cause, this.isFailingFast));
    }
    this.isStalled =
      longestSilence + TICK_MS >= STALL_MS ||
      (state.kind === 'holding' && (this.isStalled || now - state.since >= STALL_MS - TICK_MS));
  }

  /** Stops, and tells each command that has no reply yet whether it may have run. */
  giveUp(): void {
    this.close();
    this.held.recheckRepliesWithoutLink(this.confirmed);
    this.held.giveUp('the proxy is stopping');
  }

  close(): void {
    this.topology = { kind: 'unknown', reason: 'the proxy is stopping' };
    this.hold(this.topology.reason);
    this.drainLimit?.cancel();
    for (const link of this.links.all()) this.lose(link);
  }

  onHandshakeDone(link: MasterLink, handshake: Handshake): void {
    const isTrusted = handshake.role === 'master' && this.isCurrent(handshake);
    this.links.opening.delete(link);
    if (isTrusted && this.state.kind === 'serving') {
      this.recovery.failures = 0;
      link.start();
      this.dedicatedLinks.noteLinkOpened();
      return this.dedicatedLinks.sendQueued(false);
    }
    if (!isTrusted) this.isContradicted = true;
    this.lose(link);
    if (handshake.role === 'master') this.hold(this.holdCause ?? 'the master has changed');
    else this.holdFor(NOT_MASTER);
  }

  onProgress(link: MasterLink): void {
    if (!link.isDistrusted) this.awaitReplica(this.replies.release(link.withheld));
    if (link.withheld.length > 0) this.links.withholding.add(link);
    else this.links.withholding.delete(link);
    if (!link.isDrained || !this.links.retired.has(link)) return;
    this.lose(link);
    this.reconfirm();
  }

  onRefusal(link: MasterLink): void {
    this.isContradicted = true;
    this.retire(link);
    this.holdFor({ kind: 'wrong-role', detail: 'the node refuses commands' });
  }

  onFailure(link: MasterLink, failure: Failure): void {
    if (link.handshake === null && this.containFailure(link, failure)) return;
    const wasInUse = !link.isIdle;
    this.lose(link);
    // A node that restarts or is demoted loses all of its links, so the last to go is enough to act on.
    const isHarmless =
      !wasInUse && (link.profile.id === NOT_SHARED || this.links.anyOpen() !== undefined);
    if (isHarmless) return this.advance();
    if (link.handshake === null) this.recovery.failures++;
    if (wasInUse) this.holdFor(failure);
    else this.reconfirm();
  }

  onRecoveryFailed(address: Address, failure: Failure): void {
    const isOnlyNewLinks = failure.kind === 'full' || failure.kind === 'wrong-credentials';
    if (isOnlyNewLinks && this.isProvenByOpenLink) return this.resumeOnOpenLinks(address);
    this.recovery.failures++;
    this.holdFor(failure);
  }

  onMasterUnfit(cause: string, isFailure: boolean): void {
    this.hasFailed ||= isFailure;
    this.hold(cause);
  }

  onRecovered(address: Address, recovery: RecoveryResult, hasReplicas: boolean): void {
    const { master } = recovery;
    const id = master.replication?.id ?? null;
    const outdated = this.links
      .all()
      .filter((link) => id !== this.writeOffsets.id || link.tracksOffsets !== this.tracksOffsets);
    if (outdated.length > 0) {
      // The write offsets must restart after every write on these links.
      for (const link of outdated) this.retire(link);
      for (const link of outdated) this.onProgress(link);
      return;
    }

    const { context, replies } = this;
    const { lostWrites } = context.counters;
    reportLosses(context, replies.acknowledged, this.confirmed, master);
    this.isolateSuspects(master);
    const due = this.settleWaiting(recovery);
    if (context.counters.lostWrites > lostWrites) this.lostWritesAt = context.runtime.now();
    const isNewProcess = this.confirmed?.runId !== master.runId;
    this.confirmed = master;
    this.recovery.restarts.onServing(address, master, hasReplicas, this.writeOffsets.highest);
    if (id !== this.writeOffsets.id) this.gate.open();
    this.writeOffsets.restart(id, master.replication?.offset ?? 0);
    this.serve(address, due);
    if (isNewProcess) context.onNewMaster?.();
  }

  open(profile: LinkProfile): MasterLink {
    invariant(this.state.kind === 'serving', 'links are opened only to a confirmed master');
    const { address } = this.state;
    return this.links.add(new MasterLink(this.context, address, profile, this.tracksOffsets, this));
  }

  reconfirm(): void {
    this.hold(this.holdCause ?? 'confirming the master');
  }

  readonly askNode: AskNode = (...question) => this.host.askNode(...question);

  private get isInOutageForGood(): boolean {
    return this.outage.lengthAt(this.context.runtime.now(), this.heldMs) > this.holdMs;
  }

  private shouldFailFast(health: Health): boolean {
    const isUnused = this.isStalled || this.links.anyOpen() === undefined;
    const isAway = nodeStatusIn(health) === 'away';
    return this.context.options.failover.failFast && isAway && isUnused && this.isInOutageForGood;
  }

  private holdCommand(request: Request, cause: string): void {
    if (!this.isFailingFast) return this.held.hold(request);
    this.held.refuse(request, `no master for over ${this.holdMs} ms (${cause})`);
  }

  /** A connection that was made earlier still shows the confirmed master at work. */
  private get isProvenByOpenLink(): boolean {
    const link = this.links.anyOpen();
    const isOpen =
      link === undefined ? this.isProbeConfirming : link.tracksOffsets === this.tracksOffsets;
    return isOpen && !this.isContradicted;
  }

  /** Deals with a link that could not be opened. Returns false if the whole shard must hold. */
  private containFailure(link: MasterLink, failure: Failure): boolean {
    const decision = decideOnNewLink(failure, {
      shardName: this.context.name,
      isMasterProven: this.state.kind === 'serving' && this.isProvenByOpenLink,
      isProbeAnswered: this.isAnswering,
      waitedMs: this.context.runtime.now() - link.openedAt,
      holdMs: this.holdMs,
    });
    if (decision.kind === 'hold-shard') return false;
    if (decision.kind === 'try-again') {
      link.reopenAfter(backoffMs(REOPEN, link.retries));
      this.host.onLinkTrouble();
      return true;
    }
    const requests: Request[] = [];
    link.withdraw((request) => requests.push(request) > 0);
    this.lose(link);
    const mayShare = this.isolation.endIfLikelyHarmless(link.profile, requests);
    for (const request of requests) {
      if (mayShare) this.send(request);
      else this.replies.answer(request, decision.reply);
    }
    this.dedicatedLinks.sendQueued(this.state.kind === 'holding');
    this.advance();
    return true;
  }

  private retireAll(cause: string): void {
    const links = this.links.all();
    for (const link of links) this.retire(link);
    this.hold(cause);
    for (const link of links) this.onProgress(link);
  }

  private get tracksOffsets(): boolean {
    return this.needsOffsets && this.writeOffsets.id !== null;
  }

  private isCurrent({ replication }: NodeState): boolean {
    return (replication?.id ?? null) === this.writeOffsets.id;
  }

  private awaitReplica(waitedMs: number): void {
    if (waitedMs < 0) return;
    this.gate.noteWait(waitedMs, this.writeOffsets.highest);
    this.host.onAwaitingReplica(waitedMs);
  }

  private retire(link: MasterLink): void {
    this.links.retire(link, this.context.runtime.now());
  }

  private distrust(link: MasterLink): void {
    link.isDistrusted = true;
    this.retire(link);
    if (link.isDrained) this.lose(link);
  }

  /** Closes a link. The caller then holds, since what it leaves behind must be resent first. */
  private lose(link: MasterLink, lastHeardAt = this.context.runtime.now()): void {
    this.links.remove(link);
    this.held.addLostLink(link.close(lastHeardAt));
  }

  private leaveOldMaster(formerMaster: Address): void {
    this.context.counters.failovers++;
    this.hasFailed = true;
    this.isContradicted = true;
    this.outage.end();
    this.recovery.noteMasterChanged(formerMaster);
    for (const link of this.links.all()) this.distrust(link);
    for (const lostLink of this.held.lostLinks) lostLink.endedCleanly = false;
    const abandon = (): void => {
      for (const link of this.links.retired) this.lose(link);
      this.hold('moving to the new master');
    };
    this.drainLimit?.cancel();
    if (!this.isAnswering || this.links.retired.size === 0) return abandon();
    this.drainLimit = this.context.runtime.after(DRAIN_MS, abandon);
    this.hold('moving to the new master');
  }

  private holdFor({ kind, detail }: Failure): void {
    const { topology } = this;
    const master = topology.kind === 'unknown' ? 'the master' : formatAddress(topology.master);
    const cause = `${master}, ${kind}: ${detail}`;
    if (cause !== this.holdCause) {
      this.context.log.warn({ master, failure: kind, detail }, 'the master cannot be used');
    }
    this.hasFailed = true;
    this.host.refreshTopology();
    this.hold(cause);
    this.holdLog.setCause(cause);
  }

  /** Holds commands, and starts the way back afresh: evidence gathered so far may be outdated. */
  private hold(cause: string): void {
    const { state } = this;
    const since = state.kind === 'holding' ? state.since : this.context.runtime.now();
    this.recovery.noteServedFor(since - state.since);
    if (state.kind === 'serving') this.holdLog.begin(cause);
    this.state = { kind: 'holding', cause, since };
    this.recovery.cancel();
    this.dedicatedLinks.sendQueued(true);
    if (this.gate.isClosed) for (const request of this.gate.release()) this.held.hold(request);
    this.advance();
  }

  /** Starts the next attempt to confirm the master, once the old links have drained and no failover is on. */
  private advance(): void {
    const { topology, recovery } = this;
    if (this.state.kind === 'serving' || recovery.isUnderWay || this.links.retired.size > 0) return;
    if (topology.kind === 'unknown' || topology.kind === 'failing-over') return;
    this.drainLimit?.cancel();
    recovery.start(topology);
  }

  /** The node gives no new link for an inquest, so the writes that lost links left unanswered stay in doubt. */
  private resumeOnOpenLinks(address: Address): void {
    const master = this.confirmed!;
    const evidenceOn = ({ handshake }: LostLink): Evidence =>
      master.runId !== null && handshake?.runId === master.runId
        ? { ...NO_EVIDENCE, survival: { kind: 'all', upTo: null } }
        : NO_EVIDENCE;
    const evidence = new Map(this.held.lostLinks.map((it) => [it, evidenceOn(it)]));
    // Replicas may lack those writes, and the next probe will give an offset that covers them.
    this.host.onUnknownWrites();
    this.serve(address, this.settleWaiting({ master: { ...master, replication: null }, evidence }));
  }

  private settleWaiting(recovery: RecoveryResult): Request[] {
    const { isInOutage } = this;
    this.holdLog.noteWaits(this.held.requests);
    const due = this.held.settle(recovery, isInOutage);
    if (isInOutage) this.outageEndedAt = this.context.runtime.now();
    return due;
  }

  private serve(address: Address, due: readonly Request[]): void {
    invariant(
      this.links.retired.size === 0,
      'held commands are sent only after old links have drained',
    );
    invariant(
      this.held.lostLinks.length === 0,
      'lost links are settled before held commands are sent',
    );
    const now = this.context.runtime.now();
    this.hasFailed = this.isStalled = this.isContradicted = false;
    this.outage.end();
    this.holdLog.end(address, now - this.state.since);
    this.state = { kind: 'serving', address, since: now };
    this.host.onServing(this.tracksOffsets ? this.writeOffsets.id : null);
    for (const request of due) this.send(request);
    this.releaseReplies();
  }

  /** Only a node that is still running can have killed a link for what was on it. */
  private isolateSuspects({ runId }: Handshake): void {
    for (const { handshake, pendingCommands } of this.held.lostLinks) {
      if (handshake?.runId !== runId) continue;
      for (const { kind, request } of pendingCommands) {
        if (kind === 'unanswered' && mayKillLink(request)) this.isolation.add(request.caller);
      }
    }
  }
}
