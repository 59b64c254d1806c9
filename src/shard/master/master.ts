// A shard's path to its master: serves while the master is confirmed, and holds while it is not.
//
//              a link is lost or refused, a failover starts, the master moves
//   serving ─────────────────────────────────────────────────────────────────► holding
//      ▲                                                                          │
//      └── resend, release ◄── inquest ◄── old links drain ◄── no failover is on ─┘

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { error } from '../../resp/encode.js';
import type { KnownTopology, ShardTopology } from '../../topology/topology.js';
import { TICK_MS, type ShardContext } from '../context.js';
import { noLink } from '../errors.js';
import { PRIVATE, type Lane } from '../lane.js';
import type { Ledger } from '../ledger.js';
import type { Greeting } from '../link/greeting.js';
import type { Report } from '../link/report.js';
import { ROUTINE_WAIT_MS } from '../origin.js';
import type { Health } from '../probe.js';
import type { Request } from '../request.js';
import type { Failure, Timer } from '../runtime.js';
import type { AskNode } from './blocked.js';
import { holdMsFor } from './hold-limit.js';
import { HoldReport } from './hold-report.js';
import { Inquest, NOT_MASTER, type ConfirmedMaster, type Findings } from './inquest.js';
import { Lending, type LendingHost } from './lending.js';
import { Links } from './links.js';
import { reportLosses } from './losses.js';
import { MasterLink, type MasterLinkHost } from './master-link.js';
import { Replies } from './replies.js';
import { RestartWatch } from './restart-watch.js';
import { Waiting } from './waiting.js';

type MasterState =
  | { readonly kind: 'serving'; readonly address: Address; readonly since: number }
  | { readonly kind: 'holding'; readonly cause: string; readonly since: number };

export interface MasterHost {
  /** The master is confirmed. Its replicas must follow `id`; null when writes are not marked. */
  onServing(id: string | null): void;
  /** The topology looks wrong. */
  onSuspicion(): void;
  /** A reply has waited this long for a replica to confirm its write. */
  onAwaitingReplica(waitedMs: number): void;
  /** The master has restarted with less than its replicas hold. */
  requestFailover(master: Address): void;
  readonly askNode: AskNode;
}

/** How long a replaced master that still answers may take over what it was sent. */
const DRAIN_MS = 250;
/** After this long without a reply, the shard stops counting on its master for reads. */
const STALL_MS = 200;
/** How long a new master is given to gain its first replica, when it needs one. */
const REPLICA_MS = 5000;
const RETRY_MS = { first: 10, forRestart: 50, whileWaiting: 200, idle: 1000 };

export class Master implements MasterLinkHost, LendingHost {
  readonly replies: Replies;
  readonly lending: Lending;
  readonly waiting: Waiting;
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
  wantsMarks: boolean;

  private state: MasterState;
  private topology: ShardTopology = { kind: 'unknown', reason: 'the master is not known yet' };
  private formerMaster: Address | null = null;
  private changedAt = -Infinity;
  private isAnswering = false;
  /** The present hold comes of a failure or a failover, and not of the proxy's own housekeeping. */
  private hasFailed = false;
  private outageEndedAt = -Infinity;

  private readonly links = new Links();
  private readonly report: HoldReport;
  private readonly restarts: RestartWatch;
  /** The inquest under way, or the pause before the next one. */
  private attempt: Timer | null = null;
  private drainLimit: Timer | null = null;
  private failures = 0;

  constructor(
    private readonly context: ShardContext,
    readonly ledger: Ledger,
    private readonly host: MasterHost,
  ) {
    this.replies = new Replies(context, ledger, this);
    this.waiting = new Waiting(context, this.replies, this);
    this.report = new HoldReport(context);
    this.restarts = new RestartWatch(context, (master) => host.requestFailover(master));
    this.lending = new Lending(context, this.links, this);
    this.wantsMarks = context.options.writes.ack !== 'master';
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

  get hasRestartedWithLess(): boolean {
    return this.restarts.isHolding;
  }

  hadOutageSince(time: number): boolean {
    return this.isInOutage || this.outageEndedAt >= time;
  }

  get isIdle(): boolean {
    const areLinksIdle = this.links.all().every((link) => link.isIdle);
    return areLinksIdle && this.waiting.isEmpty && this.replies.orphans.length === 0;
  }

  send(request: Request): void {
    if (request.caller.version < this.version) return this.replies.giveBack(request);
    if (this.state.kind === 'holding') return this.waiting.hold(request);
    const { lane } = request.caller;
    if (lane.id === PRIVATE) this.lending.send(request);
    else (this.links.shared[lane.id] ?? this.open(lane)).send(request);
  }

  setTopology(topology: ShardTopology): void {
    const before = this.topology;
    this.topology = topology;
    if (topology.kind === 'unknown') return this.hold(topology.reason);
    this.replies.setFailingOver(topology.kind === 'failing-over');
    const needsMarksNow = topology.replicas.length > 0 && !this.wantsMarks;
    this.wantsMarks ||= needsMarksNow;

    if (before.kind === 'unknown') {
      this.hold('connecting to the master');
    } else if (!isSameAddress(before.master, topology.master)) {
      this.formerMaster = before.master;
      this.leaveOldMaster();
    } else if (topology.kind === 'failing-over') {
      // Sentinel promotes about 200 ms after it starts, and says so a second later.
      this.hasFailed = true;
      if (before.kind !== 'failing-over') this.hold('a failover is under way');
    } else if (before.kind === 'failing-over' || needsMarksNow) {
      this.hold('confirming the master');
    }
  }

  /** What is on the old layout's links ends there. Whatever else it routed is given back. */
  outdate(version: number): void {
    this.version = version;
    const links = this.links.all();
    for (const link of links) this.retire(link);
    this.hold(this.holdCause ?? 'the layout has changed');
    for (const link of links) this.onProgress(link);
    this.lending.tick(false, null);
    if (this.isInOutage) this.waiting.dropAbandoned();
    this.waiting.giveBack(version);
  }

  /** Takes each result of the master's probe. */
  observe(health: Health): void {
    this.isAnswering = health.kind === 'up';
    const { state } = this;
    // An idle proxy has no link to lose, and must still be looking when the master comes back.
    if (health.kind === 'refused' && state.kind === 'serving' && this.watchesForRestart)
      return this.holdFor(health);
    // A slow or unreachable node is no reason to stop: its links will say if they are lost.
    if (health.kind !== 'up' || state.kind !== 'serving' || health.askedAt <= state.since) return;
    if (health.report.role !== 'master') {
      for (const link of this.links.all()) this.distrust(link);
      this.holdFor(NOT_MASTER);
    } else if (!this.isCurrent(health.report)) {
      this.hold('the master has a new replication id');
    }
  }

  /** Passes on the withheld replies that are due. */
  releaseReplies(): void {
    this.awaitReplica(this.replies.release(this.replies.orphans));
    for (const link of [...this.links.withholding, ...this.links.retired]) this.onProgress(link);
  }

  /** Offers `take` each command that the master has not answered, and forgets those it takes. */
  withdraw(take: (request: Request, isSent: boolean) => boolean): void {
    for (const link of this.links.all()) link.withdraw((request) => take(request, true));
    this.waiting.withdraw((request) => take(request, false));
  }

  tick(): void {
    const { backend } = this.context.options;
    const now = this.context.runtime.now();
    // Only Sentinel may call a silent master dead; until it does, the master is just busy.
    const patience = Math.min(
      backend.timeoutMs,
      this.topology.kind === 'up' ? Infinity : Math.max(this.holdMs, TICK_MS),
    );
    let longestSilence = 0;
    this.hasSlowScript = false;
    for (const link of this.links.all()) {
      const silence = (link.tick() - 1) * TICK_MS;
      longestSilence = Math.max(longestSilence, silence);
      this.hasSlowScript ||= silence > 0 && link.isOnScript;
      if (silence < patience) continue;
      this.lose(link, now - silence);
      this.holdFor({ kind: 'silent', detail: `no reply within ${patience} ms` });
    }
    this.lending.tick(
      this.topology.kind === 'failing-over',
      this.isMarking ? this.ledger.highest : null,
    );
    for (const link of this.links.retired) {
      // A command that could not be recalled may block for ever.
      if (link.blocked === null || now - link.retiredAt < DRAIN_MS) continue;
      this.lose(link);
      this.reconfirm();
    }
    this.releaseReplies();
    const { state } = this;
    if (state.kind === 'holding') {
      if (this.isInOutage) this.waiting.dropAbandoned();
      // A shard that has left may never have a master again.
      this.waiting.giveBack(this.version);
      this.report.noteWaits(this.waiting.expire(state.cause));
    }
    this.isStalled =
      longestSilence + TICK_MS >= STALL_MS ||
      (state.kind === 'holding' && (this.isStalled || now - state.since >= STALL_MS - TICK_MS));
  }

  close(): void {
    this.topology = { kind: 'unknown', reason: 'the proxy is stopping' };
    this.hold(this.topology.reason);
    this.drainLimit?.cancel();
    for (const link of this.links.all()) this.lose(link);
  }

  onGreeted(link: MasterLink, greeting: Greeting): void {
    const isTrusted = greeting.role === 'master' && this.isCurrent(greeting);
    if (isTrusted && this.state.kind === 'serving') {
      this.failures = 0;
      return link.start();
    }
    this.lose(link);
    if (greeting.role === 'master') this.hold(this.holdCause ?? 'the master has changed');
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
    this.retire(link);
    this.holdFor({ kind: 'wrong-role', detail: 'the node refuses commands' });
  }

  onFailure(link: MasterLink, failure: Failure): void {
    const isLinkAtFault = failure.kind === 'unsupported' || failure.kind === 'full';
    if (isLinkAtFault) {
      // That this link cannot be had is no reason to hold those that work.
      const reply = failure.kind === 'full' ? noLink(failure.detail) : error(failure.detail);
      link.withdraw((request) => {
        this.replies.answer(request, reply);
        return true;
      });
    }
    const wasInUse = !link.isIdle;
    this.lose(link);
    if (isLinkAtFault || (!wasInUse && link.lane.id === PRIVATE)) return this.advance();
    if (link.greeting === null) this.failures++;
    if (wasInUse) this.holdFor(failure);
    else this.reconfirm();
  }

  open(lane: Lane): MasterLink {
    const { address } = this.state as MasterState & { kind: 'serving' };
    return this.links.add(new MasterLink(this.context, address, lane, this.isMarking, this));
  }

  reconfirm(): void {
    this.hold(this.holdCause ?? 'confirming the master');
  }

  readonly askNode: AskNode = (...question) => this.host.askNode(...question);

  private get watchesForRestart(): boolean {
    return this.wantsMarks && this.context.options.failover.onMasterRestart === 'promote';
  }

  private get isMarking(): boolean {
    return this.wantsMarks && this.ledger.id !== null;
  }

  private isCurrent({ replication }: Report): boolean {
    return (replication?.id ?? null) === this.ledger.id;
  }

  /** The other replicas take a moment to follow a new master, and until then it would say NOREPLICAS. */
  private isYetAlone({ replication }: Report): boolean {
    const { topology, context } = this;
    const isExpected =
      topology.kind !== 'unknown' && topology.replicas.some(({ isDown }) => !isDown);
    return (
      replication?.isAlone === true &&
      isExpected &&
      context.runtime.now() - this.changedAt < REPLICA_MS
    );
  }

  private awaitReplica(waitedMs: number): void {
    if (waitedMs >= 0) this.host.onAwaitingReplica(waitedMs);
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
    this.waiting.addRemains(link.close(lastHeardAt));
  }

  private leaveOldMaster(): void {
    this.context.counters.failovers++;
    this.hasFailed = true;
    this.changedAt = this.context.runtime.now();
    this.failures = 0;
    for (const link of this.links.all()) this.distrust(link);
    for (const remains of this.waiting.remains) remains.endedCleanly = false;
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
    this.host.onSuspicion();
    this.hold(cause);
    this.report.blame(cause);
  }

  /** Holds commands, and starts the way back afresh: evidence gathered so far may be outdated. */
  private hold(cause: string): void {
    const { state } = this;
    const since = state.kind === 'holding' ? state.since : this.context.runtime.now();
    if (since - state.since > RETRY_MS.idle) this.failures = 0;
    if (state.kind === 'serving') this.report.begin(cause);
    this.state = { kind: 'holding', cause, since };
    this.attempt?.cancel();
    this.attempt = null;
    this.advance();
  }

  private advance(): void {
    const { topology, failures, context } = this;
    if (this.state.kind === 'serving' || this.attempt !== null || this.links.retired.size > 0)
      return;
    if (topology.kind === 'unknown' || topology.kind === 'failing-over') return;
    this.drainLimit?.cancel();
    const inquire = (): void => {
      this.waiting.reopenOrphans(this.confirmed);
      const alias = topology.replicas[0]?.address ?? this.formerMaster;
      this.attempt = new Inquest(
        context,
        { address: topology.master, alias, before: this.confirmed, remains: this.waiting.remains },
        (outcome) => this.onInquest(topology, outcome),
      );
    };
    if (failures === 0) return inquire();
    // Replicas copy a restarted master within a second or so, so the proxy must see it sooner.
    const isUrgent = this.watchesForRestart && topology.kind === 'up' && !this.restarts.isHolding;
    const usual =
      this.waiting.isEmpty && !this.restarts.isHolding ? RETRY_MS.idle : RETRY_MS.whileWaiting;
    const longest = isUrgent ? RETRY_MS.forRestart : usual;
    const pause = Math.min(RETRY_MS.first * 2 ** (failures - 1), longest);
    this.attempt = context.runtime.after(pause * (0.75 + context.runtime.random() / 4), inquire);
  }

  private onInquest(
    { master: address, replicas }: KnownTopology,
    outcome: Findings | Failure,
  ): void {
    this.attempt = null;
    const retry = (cause: string | Failure): void => {
      this.failures++;
      if (typeof cause === 'string') this.hold(cause);
      else this.holdFor(cause);
    };
    if (!('master' in outcome)) return retry(outcome);
    const check = this.restarts.check(address, outcome.master, replicas, (mayServe) => {
      this.attempt = null;
      this.hasFailed ||= !mayServe;
      if (!mayServe) retry('the master has restarted with less than its replicas hold');
      else if (this.isYetAlone(outcome.master))
        retry('the new master needs a replica for min-replicas-to-write');
      else this.resume(address, outcome, replicas.length > 0);
    });
    if (check !== null) this.attempt = check;
  }

  private resume(address: Address, findings: Findings, hasReplicas: boolean): void {
    const { master } = findings;
    const id = master.replication?.id ?? null;
    const outdated = this.links
      .all()
      .filter((link) => id !== this.ledger.id || link.isMarking !== this.isMarking);
    if (outdated.length > 0) {
      // The ledger's fresh start must come after every write on these links.
      for (const link of outdated) this.retire(link);
      for (const link of outdated) this.onProgress(link);
      return;
    }

    const { context, replies } = this;
    const { lostWrites } = context.counters;
    this.report.noteWaits(this.waiting.requests);
    reportLosses(context, replies.acknowledged, this.confirmed, master);
    const { isInOutage } = this;
    const due = this.waiting.settle(findings, isInOutage);
    const now = context.runtime.now();
    if (isInOutage) this.outageEndedAt = now;
    this.hasFailed = false;
    if (context.counters.lostWrites > lostWrites) this.lostWritesAt = now;
    this.report.end(address, now - this.state.since);
    this.confirmed = master;
    this.restarts.onServing(address, master, hasReplicas, this.ledger.highest);
    this.ledger.restart(id, master.replication?.offset ?? 0);
    this.state = { kind: 'serving', address, since: now };
    this.isStalled = false;
    this.host.onServing(this.isMarking ? id : null);
    for (const request of due) this.send(request);
    this.releaseReplies();
  }
}
