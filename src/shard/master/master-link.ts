// MasterLink, one link to a master. It sends a batch header ahead of each batch of writes, and an
// offset query after it: a ROLE, whose reply gives the master's offset after those writes. It also
// withholds the replies that may not go to their clients yet.

import type { Address } from '../../io/address.js';
import { ARRAY, ERROR, isNil, ProtocolError, startsWith } from '../../resp/bytes.js';
import type { Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import { countAt, firstElement } from '../../resp/reply-scanner.js';
import { ROUTINE_WAIT_MS } from '../connection-state.js';
import type { ShardContext } from '../context.js';
import type { Handshake } from '../link/handshake.js';
import { DedicatedLink, TrackingProfile, type LinkProfile } from '../link/link-profile.js';
import { controlRequest, Link, type LinkOwner } from '../link/link.js';
import { nodeStateInInfo } from '../link/node-state.js';
import { redirectOf } from '../link/redirect.js';
import { classifyReply, explainedAbort, type Claim, type ReplyKind } from '../link/refusal.js';
import { ANY_KEY, type LeadingCommand, type Request } from '../request.js';
import type { Failure, Timer } from '../runtime.js';
import type { WriteOffsets } from '../write-offsets.js';
import { AwaitedOffset } from './awaited-offset.js';
import { BatchHeaders } from './batch-headers.js';
import { InvalidationLink } from './invalidation-link.js';
import type { LostLink } from './link-recovery.js';
import type { MasterReplies } from './master-replies.js';
import { reachedNobody } from './resend-decision.js';
import { TransactionCheck } from './transaction-check.js';
import { WithheldReplies, type WithheldReply } from './withheld-replies.js';
import type { PendingCommand, Position } from './write-presence.js';

export interface MasterLinkHost {
  readonly writeOffsets: WriteOffsets;
  readonly replies: MasterReplies;
  readonly dedicatedLinks: { discard(link: MasterLink): void };
  /** Called when the handshake has finished. The host must start the link or close it. */
  onHandshakeDone(link: MasterLink, handshake: Handshake): void;
  /** Called when withheld replies may have become due, or a retired link may have drained. */
  onProgress(link: MasterLink): void;
  onRefusal(link: MasterLink): void;
  onFailure(link: MasterLink, failure: Failure): void;
}

const ROLE_MASTER = Buffer.from('$6\r\nmaster\r\n');
const UNBLOCKED = Buffer.from('-UNBLOCKED client');
/**
 * Extra time for a blocking command's reply, since Redis checks those timeouts only periodically.
 */
const BLOCK_GRACE_MS = 1000;
const LOADING = Buffer.from('-LOADING ');

export class MasterLink implements LinkOwner {
  readonly sendsTransactions = true;
  readonly withheld = new WithheldReplies();
  handshake: Handshake | null = null;
  /** When the link stopped taking commands, or -1 while it still takes them. */
  retiredAt = -1;
  /** The blocking command that is on this link, if there is one. */
  blocked: Request | null = null;
  /**
   * True once the proxy has tried to unblock the blocking command, in order to send it elsewhere.
   */
  isRecalled = false;
  /**
   * True if the CLIENT UNBLOCK is in flight or has been answered, so that it need not be sent
   * again.
   */
  isRecallAsked = false;
  /**
   * True once the node has refused a command or been replaced. Every further reply is then
   * withheld.
   */
  isDistrusted = false;

  readonly openedAt: number;
  /** How many times the link has failed to open and has been tried again. */
  retries = 0;

  private link: Link;
  private transactions: TransactionCheck;
  private invalidationLink: InvalidationLink | null = null;
  private retry: Timer | null = null;
  /** The commands that are waiting for `start`, or null once the link has started. */
  private awaitingStart: Request[] | null = [];

  private blockedUntil = 0;
  /** The leading commands with a lasting effect that have already been sent on this link. */
  private readonly sentLeadingCommands = new WeakSet<LeadingCommand>();

  private readonly offsetQuery: Request;
  /**
   * The PING that checks a script's LOADING error. ROLE cannot do that, because it works while a
   * master reloads its data.
   */
  private readonly ping: Request;
  private isOffsetQueryDue = false;
  private isPingDue = false;
  private lastOffset = 0;
  /**
   * The link's batch headers. They are null if offsets are not tracked, and in a cluster, which
   * does not replicate PUBLISH.
   */
  private readonly headers: BatchHeaders | null;
  /**
   * The number of the batch that is being collected: 0 if it has no header, and -1 between batches.
   * `offsetBeforeBatch` is an offset from before its header.
   */
  private batch = -1;
  private offsetBeforeBatch = 0;
  /** The result of the last offset query that preceded the most recently answered header. */
  private offsetBeforeHeader = 0;
  private readonly awaitedOffset: AwaitedOffset;

  constructor(
    private readonly context: ShardContext,
    private readonly address: Address,
    /** The profile changes when a spare link is reused as another client's dedicated link. */
    public profile: LinkProfile,
    /**
     * If false, the link sends no offset query after writes, since without replicas nobody needs
     * one.
     */
    readonly tracksOffsets: boolean,
    private readonly host: MasterLinkHost,
  ) {
    this.awaitedOffset = new AwaitedOffset(host.writeOffsets, host.replies.acknowledged);
    this.offsetQuery = controlRequest(['ROLE'], (_, bytes, start, end) =>
      this.onOffsetReply(bytes, start, end),
    );
    this.ping = controlRequest(['PING'], (_, bytes, start, end) => {
      if (startsWith(bytes, start, end, LOADING)) this.confirm('claims-loading');
    });
    this.headers =
      tracksOffsets && !context.isCluster
        ? new BatchHeaders(context.runtime, () => (this.offsetBeforeHeader = this.lastOffset))
        : null;
    this.openedAt = context.runtime.now();
    this.link = new Link(context, address, profile, this);
    this.transactions = new TransactionCheck(context, this.link);
  }

  get shard(): string {
    return this.context.name;
  }

  get isOnScript(): boolean {
    return this.link.commands[0]?.keyHash === ANY_KEY;
  }

  get isRetired(): boolean {
    return this.retiredAt >= 0;
  }

  /** True if closing the link now would leave the offsets of answered commands unknown. */
  get isAwaitingOffset(): boolean {
    return this.awaitedOffset.isAwaited;
  }

  /** True if every command that was sent has been answered. */
  get isDrained(): boolean {
    return this.awaitingStart !== null || this.link.isIdle;
  }

  get isIdle(): boolean {
    const { awaitingStart, link, withheld, awaitedOffset } = this;
    return (
      awaitingStart === null && link.isIdle && withheld.length === 0 && !awaitedOffset.isAwaited
    );
  }

  /**
   * Reconnects a link that failed before its handshake finished. Its commands keep waiting
   * meanwhile.
   */
  reopenAfter(ms: number): void {
    this.retries++;
    this.link.close();
    this.invalidationLink?.close();
    this.retry = this.context.runtime.after(ms, () => {
      this.link = new Link(this.context, this.address, this.profile, this);
      this.transactions = new TransactionCheck(this.context, this.link);
    });
  }

  start(): void {
    const awaitingStart = this.awaitingStart!;
    this.awaitingStart = null;
    // A frozen master accepts the connection, but answers the handshake only when it resumes.
    // Clients may have hung up by then.
    const wasSlow = this.context.runtime.now() - this.openedAt >= ROUTINE_WAIT_MS;
    for (const request of awaitingStart) {
      const isDropped =
        wasSlow && request !== this.blocked && this.host.replies.dropIfAbandoned(request);
      if (!isDropped) this.send(request);
    }
  }

  send(request: Request): void {
    if (this.awaitingStart !== null) return void this.awaitingStart.push(request);
    const abort = request.skippedReplies > 0 ? this.transactions.abortBeforeSending() : null;
    // The error is delayed, because a reply must never come from within the call that submits its
    // request.
    if (abort !== null) return queueMicrotask(() => this.host.replies.answer(request, abort));
    if (request.isWrite) {
      if (this.batch === -1) this.startBatch();
      request.offsetBefore = this.offsetBeforeBatch;
      request.batch = this.batch;
      this.isOffsetQueryDue = this.tracksOffsets;
      if (request.access === 'opaque-write') this.isPingDue = this.tracksOffsets;
    } else if (request.history !== null) {
      this.isOffsetQueryDue = this.tracksOffsets;
    }
    if (request.leadingCommands !== null) this.sendLeadingCommands(request.leadingCommands);
    this.link.send(request);
  }

  sendBlocking(request: Request, blocksMs: number): void {
    this.blocked = request;
    this.blockedUntil = this.context.runtime.now() + blocksMs + BLOCK_GRACE_MS;
    // An offset query ahead of the command gives it an exact `offsetBefore`. A new link gets that
    // offset from its handshake.
    if (this.awaitingStart === null && this.tracksOffsets && request.isWrite)
      this.link.send(this.offsetQuery);
    this.send(request);
  }

  /** Sends a command whose reply nobody needs. */
  sendAndForget(words: readonly Word[]): void {
    const request = controlRequest(words, () => {});
    if (this.awaitingStart === null) this.link.send(request);
    else this.awaitingStart.push(request);
  }

  /** Returns for how many ticks the node has owed a reply and sent nothing. */
  tick(): number {
    // A busy node refuses an offset query like any other command, so the query is repeated.
    if (this.link.isIdle && this.awaitedOffset.isAwaited) this.link.send(this.offsetQuery);
    const mayBlock = this.blocked !== null && this.context.runtime.now() < this.blockedUntil;
    const isWaiting = !mayBlock && (this.awaitingStart !== null || !this.link.isIdle);
    return Math.max(this.link.countSilence(isWaiting), this.invalidationLink?.tick() ?? 0);
  }

  /** Offers each unanswered command to `take`, and removes those that it takes. */
  withdraw(take: (request: Request) => boolean): void {
    if (this.awaitingStart === null) this.link.withdraw(take);
    else
      this.awaitingStart = this.awaitingStart.filter((it) => it.access === 'control' || !take(it));
  }

  close(since: number): LostLink {
    const wasDrained = this.isDrained;
    const unsent = this.link.unsent();
    const unanswered = this.link.close();
    this.invalidationLink?.close();
    if (this.profile instanceof TrackingProfile) this.profile.openLinks.delete(this);
    this.retry?.cancel();
    this.blocked = null;
    this.awaitedOffset.assign(Infinity);
    const pendingCommands: PendingCommand[] = [
      ...this.withheld.drain(),
      ...unanswered.map((request): PendingCommand =>
        unsent.has(request)
          ? { kind: 'unsent', request }
          : { kind: 'unanswered', request, ...this.positionOf(request) },
      ),
      ...(this.awaitingStart ?? [])
        .filter(({ access }) => access !== 'control')
        .map((request): PendingCommand => ({ kind: 'unsent', request })),
    ];
    const endedCleanly = wasDrained && !this.isDistrusted;
    return {
      handshake: this.handshake,
      since,
      endedCleanly,
      headers: this.headers,
      pendingCommands,
    };
  }

  onReady(handshake: Handshake): void {
    const { context, address, profile, link } = this;
    if (!(profile instanceof TrackingProfile && profile.needsInvalidationLink))
      return this.finishOpening(handshake);
    this.invalidationLink = new InvalidationLink(
      context,
      address,
      profile,
      { link, runId: handshake.runId },
      {
        onRedirected: () => this.finishOpening(handshake),
        onFailure: (failure) => this.onFailure(failure),
      },
    );
  }

  /** Calls `then` once all that the node has pushed so far has been passed on, unless the link is lost first. */
  afterPushes(then: () => void): void {
    (this.invalidationLink?.link ?? this.link).send(
      controlRequest(['PING'], () => {
        then();
        if (this.isRetired) this.host.onProgress(this);
      }),
    );
  }

  beforeFlush(): void {
    if (this.invalidationLink !== null && this.handshake !== null)
      this.invalidationLink.keepAlive();
    this.batch = -1;
    if (!this.isOffsetQueryDue) return;
    if (this.isPingDue) this.link.send(this.ping);
    this.isOffsetQueryDue = this.isPingDue = false;
    this.link.send(this.offsetQuery);
  }

  onReply(request: Request, bytes: Buffer, start: number, end: number, earlyError: Buffer): void {
    const { host } = this;
    // A spare link may still owe a reply to the client that had it before.
    if (request === this.blocked && this.endsUnserved(request, bytes, start, end)) return;
    const isOrdinaryReply = bytes[start] !== ERROR && request.skippedReplies === 0;
    let kind: ReplyKind = 'answered';
    if (!isOrdinaryReply) {
      let reworded = this.transactions.replyIfRunPiecemeal(request);
      if (reworded === null) {
        if (this.isRedirected(request, bytes.subarray(start, end), earlyError)) return;
        kind = classifyReply(request, bytes, start, end, earlyError);
        reworded = explainedAbort(bytes, start, end, earlyError);
      }
      if (reworded !== null) [bytes, start, end] = [reworded, 0, reworded.length];
    }
    const isFollowed = this.tracksOffsets && kind !== 'refused';
    if (isFollowed && (request.isWrite || request.history !== null))
      this.awaitedOffset.add(request);
    const mustWait =
      kind !== 'answered' ||
      this.isDistrusted ||
      request.caller.withheld > 0 ||
      (host.replies.isWithholding && (request.isWrite || reachedNobody(request, bytes, start)));
    if (mustWait) {
      this.withhold(kind, request, Buffer.from(bytes.subarray(start, end)));
    } else {
      if (isFollowed && request.isWrite) this.awaitedOffset.acknowledgedWrites++;
      host.replies.finish(request, bytes, start, end);
    }
    if (mustWait || this.isRetired) host.onProgress(this);
  }

  onMultiRefused(request: Request, reply: Buffer): void {
    this.transactions.noteRefusedMulti(request, reply);
  }

  onFailure(failure: Failure): void {
    this.host.onFailure(this, failure);
  }

  onPush(bytes: Buffer, start: number, end: number): boolean {
    const { profile } = this;
    if (profile instanceof TrackingProfile)
      profile.listener.onPush(Buffer.from(bytes.subarray(start, end)));
    return true;
  }

  private finishOpening(handshake: Handshake): void {
    if (this.profile instanceof TrackingProfile) this.profile.openLinks.add(this);
    this.handshake = handshake;
    this.transactions.refusal = handshake.transactionRefusal ?? null;
    this.lastOffset = handshake.replication?.offset ?? 0;
    this.host.onHandshakeDone(this, handshake);
  }

  private isRedirected(request: Request, reply: Buffer, earlyError: Buffer): boolean {
    const redirect = this.context.isCluster ? redirectOf(reply, earlyError) : null;
    if (redirect === null) return false;
    // The write will run on another node. A replica of this shard may show the old value until it
    // has reached the master's current offset, so that offset is recorded for the write's keys.
    if (request.isWrite && this.tracksOffsets) this.awaitedOffset.add(request);
    this.host.replies.returnRedirected(request, redirect);
    if (this.isRetired) this.host.onProgress(this);
    return true;
  }

  private sendLeadingCommands(leadingCommands: readonly LeadingCommand[]): void {
    for (const leadingCommand of leadingCommands) {
      if (this.sentLeadingCommands.has(leadingCommand)) continue;
      if (leadingCommand.isOnce) this.sentLeadingCommands.add(leadingCommand);
      this.link.send(
        controlRequest(leadingCommand.words, (_, bytes, start, end) => {
          if (bytes[start] !== ERROR) return;
          this.sentLeadingCommands.delete(leadingCommand);
          leadingCommand.onRefusal?.(bytes.subarray(start, end));
        }),
      );
    }
  }

  /**
   * Handles the reply to a blocking command that timed out or was unblocked. Such a command has
   * changed nothing, so its reply need not be withheld. Returns false for any other reply.
   */
  private endsUnserved(request: Request, bytes: Buffer, start: number, end: number): boolean {
    this.blocked = null;
    const isUnblocked = startsWith(bytes, start, end, UNBLOCKED);
    if (!isUnblocked && !isNil(bytes, start)) {
      if (this.profile instanceof DedicatedLink) this.profile.isServed = bytes[start] !== ERROR;
      return false;
    }
    // Either this proxy recalled the command, or it stalled, and a reshard unblocked its links
    // before killing them. In both cases the command can be sent again.
    if (isUnblocked && (this.isRecalled || this.context.runtime.hasStalled?.())) {
      this.host.dedicatedLinks.discard(this);
      this.host.replies.returnLinkLost(request);
      return true;
    }
    this.host.replies.finish(request, bytes, start, end);
    if (this.isRetired) this.host.onProgress(this);
    return true;
  }

  private withhold(kind: WithheldReply['kind'], request: Request, reply: Buffer): void {
    const withheldAt = this.context.runtime.now();
    const { offsetBefore, batch } = this.positionOf(request);
    const entry = { kind, request, reply, offsetBefore, batch, offset: Infinity, withheldAt };
    request.since ||= withheldAt;
    this.withheld.add(entry);
    if (kind === 'refused') return this.refuse();
    const isClaim = kind !== 'answered';
    const hasOffsetQuery = request.isWrite && this.tracksOffsets;
    if (isClaim && !hasOffsetQuery) {
      this.link.send(this.ping);
      this.link.send(this.offsetQuery);
    }
    if (isClaim || hasOffsetQuery) this.awaitedOffset.addWithheld(entry);
  }

  /**
   * Called when the node is found to be in the claimed state. The scripts that made that claim were
   * then really refused.
   */
  private confirm(claim: Claim): void {
    this.awaitedOffset.confirmClaim(claim);
    this.refuse();
  }

  private refuse(): void {
    if (this.isDistrusted) return;
    this.isDistrusted = true;
    this.host.onRefusal(this);
  }

  /**
   * Returns a command's position in the master's history. Every offset query that has been answered
   * on this link ran before the commands that are still on it.
   */
  private positionOf(request: Request): Position {
    const batch = this.headers?.batchOf(request) ?? 0;
    const isHeaderAnswered = batch > 0 && batch <= this.headers!.answered;
    const offsetQuery = isHeaderAnswered ? this.offsetBeforeHeader : this.lastOffset;
    return { offsetBefore: Math.max(request.offsetBefore, offsetQuery), batch };
  }

  private startBatch(): void {
    // A blocking command may run long after it was sent, so a header would prove nothing about it.
    const wantsHeader = this.blocked === null && this.context.options.failover.inspectBacklog;
    this.offsetBeforeBatch = this.host.writeOffsets.highest;
    this.batch = wantsHeader ? (this.headers?.sendOn(this.link) ?? 0) : 0;
  }

  private onOffsetReply(bytes: Buffer, start: number, end: number): void {
    if (bytes[start] !== ARRAY && bytes[start] !== ERROR) {
      throw new ProtocolError('replies are out of step with their commands');
    }
    const role = bytes[start] === ARRAY ? firstElement(bytes, start) : -1;
    if (role !== -1 && startsWith(bytes, role, end, ROLE_MASTER)) {
      this.lastOffset = countAt(bytes, role + ROLE_MASTER.length);
      this.host.writeOffsets.observe(this.handshake!.replication?.id ?? null, this.lastOffset);
      this.awaitedOffset.assign(this.lastOffset);
    } else if (role !== -1) {
      this.link.ask({ info: ['INFO', 'replication'] }, ({ info }) => this.onDemoted(info));
      this.confirm('claims-replica');
    } else if (!this.tracksOffsets) {
      this.awaitedOffset.assign(Infinity);
    }
    if (this.isRetired || this.withheld.length > 0) this.host.onProgress(this);
  }

  /**
   * Finds an offset for the writes that ran just before the node was demoted. Their offset query
   * came too late, but the node still knows where its stream as a master ended.
   */
  private onDemoted(info: Reply | undefined): void {
    const nodeState = nodeStateInInfo(info);
    const now = nodeState?.role === 'replica' ? nodeState.replication : null;
    const id = this.handshake!.replication?.id;
    this.confirm('claims-replica');
    if (now !== null && now.id === id) this.awaitedOffset.assign(now.offset);
    else this.awaitedOffset.assign(now !== null && now.formerId === id ? now.divergedAt : Infinity);
    this.host.onProgress(this);
  }
}
