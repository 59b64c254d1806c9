// MasterReplies, through which every command for a master is answered: at once, after its reply has
// been withheld, or with one of the shard's own errors.

import type { ShardContext } from '../context.js';
import { ABANDONED, inDoubt, masterDown } from '../errors.js';
import { NOTHING_CONFIRMED } from '../replicas/promotion-rules.js';
import { NO_VERSION, type Request } from '../request.js';
import { LAYOUT_CHANGED, LINK_LOST, replyOrError, type NotRun } from '../send-result.js';
import type { WriteOffsets } from '../write-offsets.js';
import { AcknowledgedWrites } from './acknowledged-writes.js';
import { reachedNobody } from './resend-decision.js';
import { WithheldReplies, type WithheldReply } from './withheld-replies.js';

export class MasterReplies {
  readonly acknowledged = new AcknowledgedWrites();
  cache: { noteDone(request: Request): void } | null = null;
  /** Withheld replies whose link has closed, and that are still waiting for a replica. */
  readonly repliesWithoutLink = new WithheldReplies();
  /** Whether the reply to a write must wait, for a replica or for the end of a failover. */
  isWithholding: boolean;
  confirmed = NOTHING_CONFIRMED;
  readonly needsReplica: boolean;
  /**
   * With `writes.ack: replica-if-any`, true if the last write was acknowledged without a replica.
   */
  private isAlone = false;
  private isFailingOver = false;

  constructor(
    private readonly context: ShardContext,
    private readonly writeOffsets: WriteOffsets,
    private readonly hold: { readonly holdMs: number },
  ) {
    this.isWithholding = this.needsReplica = context.options.writes.ack !== 'master';
  }

  /**
   * Withholds the replies to writes during a failover, because a master that is being replaced may
   * acknowledge writes that its successor never gets.
   */
  setFailingOver(isFailingOver: boolean): void {
    this.isFailingOver = isFailingOver;
    this.isWithholding = isFailingOver || this.needsReplica;
  }

  finish(request: Request, bytes: Buffer, start: number, end: number): void {
    this.leaveMaster(request);
    this.context.counters.noteReply(request, bytes, start, end);
    request.sink.deliver(request, bytes, start, end);
  }

  answer(request: Request, reply: Buffer): void {
    this.finish(request, reply, 0, reply.length);
  }

  /** Gives back a command that did not run, because the layout that routed it has been replaced. */
  returnOutdated(request: Request): void {
    const { onMisrouted } = request.caller;
    // The sink is told later, because it must never be called from within the call that submits its
    // request.
    if (onMisrouted === null) return queueMicrotask(() => this.tellSink(request, LAYOUT_CHANGED));
    this.leaveMaster(request);
    onMisrouted(request, LAYOUT_CHANGED);
  }

  /** Gives back a command that a cluster node has answered with a redirect. */
  returnRedirected(request: Request, reply: Buffer): void {
    const { caller } = request;
    const notRun: NotRun = { kind: 'redirected', reply };
    this.context.counters.redirects++;
    if (caller.onMisrouted === null) return this.tellSink(request, notRun);
    this.leaveMaster(request);
    caller.version = NO_VERSION;
    caller.onMisrouted(request, notRun);
  }

  /** Gives back a command that did not run, because its dedicated link is gone. */
  returnLinkLost(request: Request): void {
    this.tellSink(request, LINK_LOST);
  }

  /**
   * Drops a command if its client has hung up, and returns true if so. Call it only for a command
   * that has had to wait and did not run.
   */
  dropIfAbandoned(request: Request): boolean {
    if (!request.caller.connection.abandonsWait()) return false;
    this.context.counters.abandonedCommands++;
    this.answer(request, ABANDONED);
    return true;
  }

  failUnrun(request: Request, cause: string): void {
    this.answer(request, masterDown(this.context.name, cause));
  }

  failInDoubt(request: Request, cause: string): void {
    this.context.counters.inDoubtWrites++;
    this.answer(request, inDoubt(this.context.name, cause));
  }

  /**
   * Delivers the replies that are due, and fails those that have waited too long. Returns how long
   * the next reply has waited for a replica, or -1 if none is waiting for one.
   */
  release(replies: WithheldReplies): number {
    if (replies.length === 0) return -1;
    const now = this.context.runtime.now();
    const { holdMs } = this.hold;
    let waited = -1;
    replies.release((entry) => {
      const { kind, request, offset } = entry;
      if (kind === 'answered' && this.isDue(entry)) {
        // An offset that has not arrived yet is at least the highest one known.
        const known = offset === Infinity ? this.writeOffsets.highest : offset;
        if (request.isWrite) this.acknowledged.add(known, 1);
        if (request.isWrite && this.needsReplica) this.noteConfirmation(entry);
        this.answer(request, entry.reply);
        return true;
      }
      if (now - request.since <= holdMs) {
        if (offset !== Infinity && !this.isFailingOver) waited = now - entry.withheldAt;
        return false;
      }
      const { awaited } = this.confirmed;
      const cause = this.needsReplica
        ? `no replica confirmed the write within ${holdMs} ms` +
          (awaited === null ? '' : ` (${awaited} may be promoted, and is not known to have it)`)
        : `the failover did not end within ${holdMs} ms`;
      this.failInDoubt(request, cause);
      return true;
    });
    return waited;
  }

  private tellSink(request: Request, notRun: NotRun): void {
    const { sink } = request;
    this.leaveMaster(request);
    if (sink.onNotRun !== undefined) return sink.onNotRun(request, notRun);
    const reply = replyOrError(notRun);
    sink.deliver(request, reply, 0, reply.length);
  }

  private leaveMaster(request: Request): void {
    this.cache?.noteDone(request);
    if (request.history !== null) this.writeOffsets.readOrder.countAtMaster(request, -1);
    if (!request.isWrite) return;
    this.writeOffsets.writing.add(request, -1);
    request.caller.writes--;
  }

  /** Logs and counts the writes that `replica-if-any` acknowledges without a replica. */
  private noteConfirmation({ offset, hasSurvivedFailover }: WithheldReply): void {
    if (hasSurvivedFailover) return;
    const { log, counters } = this.context;
    const isAlone = offset > this.confirmed.offset;
    if (isAlone) counters.unconfirmedWrites++;
    if (isAlone === this.isAlone) return;
    this.isAlone = isAlone;
    if (isAlone)
      log.warn('the shard has no replica, so writes are acknowledged by the master alone');
    else log.info('writes are confirmed by a replica again');
  }

  private isDue({ request, offset, reply, hasSurvivedFailover }: WithheldReply): boolean {
    if (!request.isWrite) return !(this.isFailingOver && reachedNobody(request, reply, 0));
    if (this.isFailingOver) return false;
    if (!this.needsReplica || offset <= this.confirmed.offset) return true;
    const mayGoAlone = hasSurvivedFailover || this.context.options.writes.ack === 'replica-if-any';
    return mayGoAlone && this.confirmed.hasNoReplica;
  }
}
