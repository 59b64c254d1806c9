// One link to a master. Ahead of each batch of writes it sends a header, and behind it a mark: a ROLE
// whose reply gives the offset after them. It keeps back the replies that may not go out yet.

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
  /** The greeting has come; the host starts the link or closes it. */
  onHandshakeDone(link: MasterLink, handshake: Handshake): void;
  /** Withheld replies may be due, or a retired link may have drained. */
  onProgress(link: MasterLink): void;
  onRefusal(link: MasterLink): void;
  onFailure(link: MasterLink, failure: Failure): void;
}

const ROLE_MASTER = Buffer.from('$6\r\nmaster\r\n');
const UNBLOCKED = Buffer.from('-UNBLOCKED client');
/** Redis looks at blocked clients' timeouts only now and then. */
const BLOCK_GRACE_MS = 1000;
const LOADING = Buffer.from('-LOADING ');

export class MasterLink implements LinkOwner {
  readonly sendsTransactions = true;
  readonly withheld = new WithheldReplies();
  handshake: Handshake | null = null;
  /** Since when it takes no more commands; -1 while it does. */
  retiredAt = -1;
  /** The command that may be blocking it. */
  blocked: Request | null = null;
  /** The proxy has asked the node to unblock that command, so as to send it elsewhere. */
  isRecalled = false;
  /** That question is on its way, or has been answered. */
  isRecallAsked = false;
  /** The node has refused a command or been replaced, so every further reply is kept back. */
  isDistrusted = false;

  readonly openedAt: number;
  /** How often it has failed to open, and has been tried again. */
  retries = 0;

  private link: Link;
  private transactions: TransactionCheck;
  private retry: Timer | null = null;
  /** Commands that wait for `start`; null after it. */
  private early: Request[] | null = [];

  private blockedUntil = 0;
  /** The lasting preludes that the node has had. */
  private readonly prepared = new WeakSet<LeadingCommand>();

  private readonly offsetQuery: Request;
  /** ROLE works while a master reloads its data, so a script's LOADING takes a PING to confirm. */
  private readonly ping: Request;
  private isOffsetQueryDue = false;
  private isPingDue = false;
  private lastOffset = 0;
  /** Null in a cluster, which does not replicate PUBLISH, and where nobody needs offsets. */
  private readonly headers: BatchHeaders | null;
  /** The batch that is being gathered, and an offset from before its header; -1 between batches. */
  private batch = -1;
  private offsetBeforeBatch = 0;
  /** The last mark that came before the last header to be answered. */
  private offsetBeforeHeader = 0;
  private readonly awaitedOffset: AwaitedOffset;

  constructor(
    private readonly context: ShardContext,
    private readonly address: Address,
    /** A spare link passes from loan to loan. */
    public profile: LinkProfile,
    /** Without replicas nobody needs offsets, and the marks are saved. */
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

  /** Closing it now would leave the offsets of answered commands unknown. */
  get isAwaitingOffset(): boolean {
    return this.awaitedOffset.isAwaited;
  }

  /** Nothing that was sent is unanswered. */
  get isDrained(): boolean {
    return this.early !== null || this.link.isIdle;
  }

  get isIdle(): boolean {
    const { early, link, withheld, awaitedOffset } = this;
    return early === null && link.isIdle && withheld.length === 0 && !awaitedOffset.isAwaited;
  }

  /** For a link that has failed before its greeting: connects again, and keeps its commands till then. */
  reopenAfter(ms: number): void {
    this.retries++;
    this.retry = this.context.runtime.after(ms, () => {
      this.link = new Link(this.context, this.address, this.profile, this);
      this.transactions = new TransactionCheck(this.context, this.link);
    });
  }

  start(): void {
    const early = this.early!;
    this.early = null;
    // A frozen master accepts a connection, and answers the greeting only when it thaws.
    const wasSlow = this.context.runtime.now() - this.openedAt >= ROUTINE_WAIT_MS;
    for (const request of early) {
      const isDropped =
        wasSlow && request !== this.blocked && this.host.replies.dropIfAbandoned(request);
      if (!isDropped) this.send(request);
    }
  }

  send(request: Request): void {
    if (this.early !== null) return void this.early.push(request);
    const abort = request.skippedReplies > 0 ? this.transactions.abortBeforeSending() : null;
    // No reply may come from within the call that submits its request.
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
    // A mark ahead of it gives it an exact floor. A new link has one from its greeting.
    if (this.early === null && this.tracksOffsets && request.isWrite)
      this.link.send(this.offsetQuery);
    this.send(request);
  }

  /** Sends a command whose reply nobody needs. */
  sendAndForget(words: readonly Word[]): void {
    const request = controlRequest(words, () => {});
    if (this.early === null) this.link.send(request);
    else this.early.push(request);
  }

  /** Returns for how many ticks the node has owed a reply and sent nothing. */
  tick(): number {
    // A busy node refuses a mark like any other command.
    if (this.link.isIdle && this.awaitedOffset.isAwaited) this.link.send(this.offsetQuery);
    const mayBlock = this.blocked !== null && this.context.runtime.now() < this.blockedUntil;
    return this.link.countSilence(!mayBlock && (this.early !== null || !this.link.isIdle));
  }

  /** Offers each command that has no reply yet to `take`, and forgets those that it takes. */
  withdraw(take: (request: Request) => boolean): void {
    if (this.early === null) this.link.withdraw(take);
    else this.early = this.early.filter((it) => it.access === 'control' || !take(it));
  }

  close(since: number): LostLink {
    const wasDrained = this.isDrained;
    const unsent = this.link.unsent();
    const unanswered = this.link.close();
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
      ...(this.early ?? [])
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
    this.handshake = handshake;
    this.transactions.refusal = handshake.transactionRefusal ?? null;
    this.lastOffset = handshake.replication?.offset ?? 0;
    this.host.onHandshakeDone(this, handshake);
  }

  beforeFlush(): void {
    this.batch = -1;
    if (!this.isOffsetQueryDue) return;
    if (this.isPingDue) this.link.send(this.ping);
    this.isOffsetQueryDue = this.isPingDue = false;
    this.link.send(this.offsetQuery);
  }

  onReply(request: Request, bytes: Buffer, start: number, end: number, earlyError: Buffer): void {
    const { host } = this;
    if (this.blocked !== null && this.endsUnserved(request, bytes, start, end)) return;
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

  private isRedirected(request: Request, reply: Buffer, earlyError: Buffer): boolean {
    const redirect = this.context.isCluster ? redirectOf(reply, earlyError) : null;
    if (redirect === null) return false;
    // It will run on another node, and a replica here may show the old value until it is past this.
    if (request.isWrite && this.tracksOffsets) this.awaitedOffset.add(request);
    this.host.replies.returnRedirected(request, redirect);
    if (this.isRetired) this.host.onProgress(this);
    return true;
  }

  private sendLeadingCommands(leadingCommands: readonly LeadingCommand[]): void {
    for (const leadingCommand of leadingCommands) {
      if (this.prepared.has(leadingCommand)) continue;
      if (leadingCommand.isOnce) this.prepared.add(leadingCommand);
      this.link.send(
        controlRequest(leadingCommand.words, (_, bytes, start, end) => {
          if (bytes[start] !== ERROR) return;
          this.prepared.delete(leadingCommand);
          leadingCommand.onRefusal?.(bytes.subarray(start, end));
        }),
      );
    }
  }

  /** A blocked command that timed out or was unblocked has changed nothing, so its reply stands. */
  private endsUnserved(request: Request, bytes: Buffer, start: number, end: number): boolean {
    this.blocked = null;
    const isUnblocked = startsWith(bytes, start, end, UNBLOCKED);
    if (!isUnblocked && !isNil(bytes, start)) {
      if (this.profile instanceof DedicatedLink) this.profile.isServed = bytes[start] !== ERROR;
      return false;
    }
    // A reshard unblocks the links of a proxy that has stalled, before it kills them.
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

  /** The node is in that state, so the scripts that said so were telling the truth. */
  private confirm(claim: Claim): void {
    this.awaitedOffset.confirmClaim(claim);
    this.refuse();
  }

  private refuse(): void {
    if (this.isDistrusted) return;
    this.isDistrusted = true;
    this.host.onRefusal(this);
  }

  /** Every mark answered on this link ran before the commands that are still on it. */
  private positionOf(request: Request): Position {
    const batch = this.headers?.batchOf(request) ?? 0;
    const isHeaderAnswered = batch > 0 && batch <= this.headers!.answered;
    const offsetQuery = isHeaderAnswered ? this.offsetBeforeHeader : this.lastOffset;
    return { offsetBefore: Math.max(request.offsetBefore, offsetQuery), batch };
  }

  private startBatch(): void {
    // A blocked command runs long after it was sent, so a header would say nothing of it.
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

  /** The writes that ran before the demotion got no mark, but the node still knows where it stopped. */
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
