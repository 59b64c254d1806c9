// Master, a shard's path to its master. It sends commands while the master is confirmed, and holds
// them while it is not.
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
import { ReplicaAckGate } from './replica-ack-gate.js';
import { NO_EVIDENCE, type Evidence } from './write-presence.js';

type MasterState =
  | { readonly kind: 'serving'; readonly address: Address; readonly since: number }
  | { readonly kind: 'holding'; readonly cause: string; readonly since: number };

export interface MasterHost {
  /** Called whenever commands are held, also if they were held already. */
  onHolding(): void;
  /**
   * Called once the master is confirmed. `id` is the replication id that its replicas must follow,
   * or null if write offsets are not being tracked.
   */
  onServing(id: string | null): void;
  /** Called when the topology looks wrong, so that its source is asked again. */
  refreshTopology(): void;
  /**
   * Called when a new link cannot be opened. The probe must soon check that the master is still
   * there.
   */
  onLinkTrouble(): void;
  /** Called while a reply is waiting for a replica to confirm its write. */
  onAwaitingReplica(waitedMs: number): void;
  /** Called when writes may have run that the shard's write offsets do not record. */
  onUnknownWrites(): void;
  /** Called when the master has restarted with less data than its replicas hold. */
  requestFailover(master: Address): void;
  readonly askNode: AskNode;
}

/**
 * How long a replaced master that still answers is given to reply to the commands that it was sent.
 */
const DRAIN_MS = 250;
/**
 * After this long without a reply, the master counts as stalled, and reads may move to replicas.
 */
const STALL_MS = 200;
const REOPEN: Backoff = { firstMs: 10, longestMs: 200 };

export class Master implements MasterLinkHost, DedicatedLinksHost, RecoveryHost {
  readonly replies: MasterReplies;
  readonly dedicatedLinks: DedicatedLinks;
  readonly held: HeldCommands;
  /** True while the master cannot answer, because it has been silent or held for about STALL_MS. */
  isStalled = false;
  /** True if a script has gone unanswered for more than a tick. */
  hasSlowScript = false;
  /** What the master reported about itself when it was last confirmed. */
  confirmed: ConfirmedMaster | null = null;
  /** When acknowledged writes were last found to be lost. */
  lostWritesAt = -Infinity;
  /** The version of the oldest layout whose commands may still be sent. */
  version = 0;
  /**
   * True if the master's offsets are needed, because the shard has had a replica or `writes.ack`
   * waits for one.
   */
  needsOffsets: boolean;

  private state: MasterState;
  private topology: ShardTopology = { kind: 'unknown', reason: 'the master is not known yet' };
  /** The last master that the topology named. It is kept while the topology is unknown. */
  private namedMaster: Address | null = null;
  private isAnswering = false;
  /** True if the probe's last answer came from the confirmed master, and it was still a master. */
  private isProbeConfirming = false;
  /**
   * True if the current hold is due to a failure or a failover, rather than to a routine step such
   * as a layout change.
   */
  private hasFailed = false;
  /**
   * True if something has put the confirmed master in doubt, so that open links no longer prove it
   * and only a new link can confirm it.
   */
  private isContradicted = true;
  private outageEndedAt = -Infinity;

  private readonly links = new MasterLinks();
  private readonly isolation = new LinkIsolation(this.links);
  private readonly gate: ReplicaAckGate;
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
    this.gate = new ReplicaAckGate(context, this.replies, this);
    this.holdLog = new HoldLog(context);
    this.recovery = new RecoveryAttempts(context, this, (master) => host.requestFailover(master));
    this.dedicatedLinks = new DedicatedLinks(context, this.links, this);
    this.needsOffsets = context.options.writes.ack !== 'master';
    this.state = { kind: 'holding', cause: 'starting', since: context.runtime.now() };
  }

  /** The reason why commands are being held, or null while the master is serving. */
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

  /**
   * True if the hold is more than a routine pause. Held commands are then dropped if their clients
   * hang up.
   */
  get isInOutage(): boolean {
    return this.hasFailed || this.heldMs >= ROUTINE_WAIT_MS;
  }

  /**
   * True if `failover.failFast` is set and the shard has had no master for longer than `holdMs`.
   */
  get isFailingFast(): boolean {
    if (!this.context.options.failover.failFast || this.state.kind === 'serving') return false;
    return this.hasOutageOutlastedHold;
  }

  get hasRestartedWithLessData(): boolean {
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

  /**
   * Gives a client a link of its own until that link is idle. The client must have no command at
   * the master.
   */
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
      // Writes are held from the start of a failover, because Sentinel promotes a replica about 200
      // ms later, and announces that only after another second.
      this.hasFailed = true;
      if (before.kind !== 'failing-over') this.hold('a failover is under way');
    } else if (before.kind === 'failing-over' || needsOffsetsNow) {
      this.hold('confirming the master');
    }
  }

  /**
   * Retires the old layout's links. Commands that were already sent on them finish there, and the
   * other commands that it routed are given back to be routed again.
   */
  onLayoutChange(version: number): void {
    this.version = version;
    this.retireAll(this.holdCause ?? 'the layout has changed');
    this.dedicatedLinks.tick(false, null);
    if (this.isInOutage) this.held.dropAbandoned();
    this.held.returnOutdated(version);
  }

  /**
   * Handles a result of the master's probe. `runId` identifies the process that the probe reached.
   */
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
    // An idle proxy has no link to lose, so it holds now. It is then already retrying when the
    // master comes back, and notices a restart in time.
    if (health.kind === 'refused' && state.kind === 'serving' && this.watchesForRestart)
      return this.holdFor(health);
    // A slow or unreachable node is no reason to hold, because its links report their own failures.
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

  /**
   * Offers `take` each command that the master has not answered, and removes those that it takes.
   */
  withdraw(take: (request: Request, isSent: boolean) => boolean): void {
    for (const link of this.links.all()) link.withdraw((request) => take(request, true));
    this.held.withdraw((request) => take(request, false));
  }

  tick(): void {
    const { backend } = this.context.options;
    const now = this.context.runtime.now();
    // Only Sentinel may declare a silent master dead. Until it does, the master is assumed to be
    // busy.
    const maxWaitMs = Math.min(
      backend.timeoutMs,
      this.topology.kind === 'up' ? Infinity : Math.max(this.holdMs, TICK_MS),
    );
    let longestSilence = 0;
    this.hasSlowScript = false;
    for (const link of this.links.all()) {
      const silence = (link.tick() - 1) * TICK_MS;
      // A link that is reconnecting, or opening for one client, has its own deadlines. Its wait
      // says nothing about the links that are open.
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
      // A command that could not be recalled may block for ever, so its link is closed after
      // DRAIN_MS.
      if (link.blocked === null || now - link.retiredAt < DRAIN_MS) continue;
      this.lose(link);
      this.reconfirm();
    }
    if (this.gate.isClosed) this.gate.tick(this.version);
    this.releaseReplies();
    const { state } = this;
    if (state.kind === 'holding') {
      if (this.isInOutage) this.held.dropAbandoned();
      // A shard that has left the layout may never have a master again, so its commands cannot wait
      // for one.
      this.held.returnOutdated(this.version);
      this.holdLog.noteWaits(this.held.expire(state.cause, this.isFailingFast));
    }
    this.isStalled =
      longestSilence + TICK_MS >= STALL_MS ||
      (state.kind === 'holding' && (this.isStalled || now - state.since >= STALL_MS - TICK_MS));
  }

  /** Stops, and answers each outstanding command with a reply that says whether it may have run. */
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
    if (link.handshake === null && this.handleFailedOpen(link, failure)) return;
    const wasInUse = !link.isIdle;
    this.lose(link);
    // Losing an idle link is harmless while others are open. A node that restarts or is demoted
    // loses all of its links, so it is enough to act on the last one.
    const isHarmless =
      !wasInUse && (link.profile.id === NOT_SHARED || this.links.anyOpen() !== undefined);
    if (isHarmless) return this.recoverIfReady();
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

  private get hasOutageOutlastedHold(): boolean {
    return this.outage.lengthAt(this.context.runtime.now(), this.heldMs) > this.holdMs;
  }

  private shouldFailFast(health: Health): boolean {
    const isUnused = this.isStalled || this.links.anyOpen() === undefined;
    const isAway = nodeStatusIn(health) === 'away';
    return (
      this.context.options.failover.failFast && isAway && isUnused && this.hasOutageOutlastedHold
    );
  }

  private holdCommand(request: Request, cause: string): void {
    if (!this.isFailingFast) return this.held.hold(request);
    this.held.refuse(request, `no master for over ${this.holdMs} ms (${cause})`);
  }

  /**
   * True if a connection that was opened earlier shows that the confirmed master is still working.
   */
  private get isProvenByOpenLink(): boolean {
    const link = this.links.anyOpen();
    const isOpen =
      link === undefined ? this.isProbeConfirming : link.tracksOffsets === this.tracksOffsets;
    return isOpen && !this.isContradicted;
  }

  /** Deals with a link that could not be opened. Returns false if the whole shard must hold. */
  private handleFailedOpen(link: MasterLink, failure: Failure): boolean {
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
    this.recoverIfReady();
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

  /**
   * Closes a link, and keeps its commands for link recovery. If it had any, the caller must then
   * hold, because they must be resent before newer commands.
   */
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
    const closeOldLinks = (): void => {
      for (const link of this.links.retired) this.lose(link);
      this.hold('moving to the new master');
    };
    this.drainLimit?.cancel();
    if (!this.isAnswering || this.links.retired.size === 0) return closeOldLinks();
    this.drainLimit = this.context.runtime.after(DRAIN_MS, closeOldLinks);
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

  /**
   * Holds commands, and restarts link recovery, since the evidence collected so far may be
   * outdated.
   */
  private hold(cause: string): void {
    const { state } = this;
    const since = state.kind === 'holding' ? state.since : this.context.runtime.now();
    this.recovery.noteServedFor(since - state.since);
    if (state.kind === 'serving') this.holdLog.begin(cause);
    this.state = { kind: 'holding', cause, since };
    this.recovery.cancel();
    this.dedicatedLinks.sendQueued(true);
    if (this.gate.isClosed) for (const request of this.gate.release()) this.held.hold(request);
    // This may release further commands, which must be held behind those above.
    this.host.onHolding();
    this.recoverIfReady();
  }

  /** Starts the next attempt to confirm the master, once the old links have drained and no failover is on. */
  private recoverIfReady(): void {
    const { topology, recovery } = this;
    if (this.state.kind === 'serving' || recovery.isUnderWay || this.links.retired.size > 0) return;
    if (topology.kind === 'unknown' || topology.kind === 'failing-over') return;
    this.drainLimit?.cancel();
    recovery.start(topology);
  }

  /**
   * Resumes without link recovery, for a node that accepts no new link while its open links still
   * work. The writes that lost links left unanswered are then in doubt.
   */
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

  /**
   * Isolates the clients whose commands may have got a link killed. Only a node that is still the
   * same process can have killed a link because of a command on it.
   */
  private isolateSuspects({ runId }: Handshake): void {
    for (const { handshake, pendingCommands } of this.held.lostLinks) {
      if (handshake?.runId !== runId) continue;
      for (const { kind, request } of pendingCommands) {
        if (kind === 'unanswered' && mayKillLink(request)) this.isolation.add(request.caller);
      }
    }
  }
}
