// HeldCommands, the commands that are waiting for a master. Those that were on lost links come
// first, followed by those that have been held since.

import { invariant } from '../../io/invariant.js';
import type { ShardContext } from '../context.js';
import type { Handshake } from '../link/handshake.js';
import { DedicatedLink } from '../link/link-profile.js';
import type { Request } from '../request.js';
import type { LostLink, RecoveryResult } from './link-recovery.js';
import type { MasterReplies } from './master-replies.js';
import { decideResends } from './resend-decision.js';
import { NO_EVIDENCE, type Evidence, type PendingCommand } from './write-presence.js';

/**
 * A command fails after this many attempts, so that one that keeps breaking its link, or keeps
 * being refused, does not hold up the shard for ever.
 */
const MAX_ATTEMPTS = 5;
/**
 * After a link is lost, its commands do not expire for this long, however long the link had been
 * silent. That gives link recovery one chance to decide them.
 */
const MIN_RECOVERY_MS = 500;
const NO_ROOM =
  'no master, and no room to wait for one (limits.heldCommands, limits.totalBufferBytes)';

export class HeldCommands {
  /**
   * A lost link stays here, even with no commands left, until link recovery has killed it on the
   * node.
   */
  lostLinks: LostLink[] = [];
  private held: Request[] = [];
  private heldBytes = 0;
  private readonly refused: { readonly request: Request; readonly why: string }[] = [];
  private lastLossAt = 0;

  constructor(
    private readonly context: ShardContext,
    private readonly replies: MasterReplies,
    private readonly limit: { readonly holdMs: number },
  ) {}

  get isEmpty(): boolean {
    return (
      this.held.length === 0 &&
      this.lostLinks.every(({ pendingCommands }) => pendingCommands.length === 0)
    );
  }

  get requests(): Request[] {
    return [
      ...this.lostLinks.flatMap(({ pendingCommands }) => pendingCommands.map((it) => it.request)),
      ...this.held,
    ];
  }

  hold(request: Request): void {
    const { runtime, options } = this.context;
    const { heldCommands, totalBufferBytes } = options.limits;
    if (this.held.length < heldCommands && this.heldBytes < totalBufferBytes) {
      request.since ||= runtime.now();
      this.heldBytes += request.end - request.start;
      this.held.push(request);
    } else {
      this.refuse(request, NO_ROOM);
    }
  }

  /** Fails a command without holding it. */
  refuse(request: Request, why: string): void {
    if (this.refused.push({ request, why }) > 1) return;
    // The error is delayed, because a reply must never come from within the call that submits its
    // request.
    this.context.runtime.after(0, () => {
      for (const it of this.refused.splice(0)) this.replies.failUnrun(it.request, it.why);
    });
  }

  addLostLink(lostLink: LostLink): void {
    if (lostLink.pendingCommands.length === 0) return;
    for (const { request } of lostLink.pendingCommands) request.since ||= lostLink.since;
    const culprit = lostLink.pendingCommands.find(
      ({ kind }) => kind === 'refused' || kind === 'unanswered',
    );
    if (culprit !== undefined) culprit.request.attempts++;
    this.lastLossAt = this.context.runtime.now();
    this.lostLinks.push(lostLink);
  }

  /**
   * Hands the replies that have outlived their link, and still wait for a replica, back to link
   * recovery. They must be checked again because the master may have changed.
   */
  recheckRepliesWithoutLink(master: Handshake | null): void {
    const pendingCommands = this.replies.repliesWithoutLink.drain();
    if (pendingCommands.length === 0) return;
    const { since } = pendingCommands[0]!.request;
    // These commands are older than all others that are waiting, and are never resent.
    this.lostLinks.unshift({
      handshake: master,
      since,
      endedCleanly: false,
      headers: null,
      pendingCommands,
    });
  }

  /** Offers each command to `take`, and removes those that it takes. */
  withdraw(take: (request: Request) => boolean): void {
    for (const lostLink of this.lostLinks)
      lostLink.pendingCommands = lostLink.pendingCommands.filter((it) => !take(it.request));
    this.keepHeld((request) => !take(request));
  }

  /**
   * Gives back the commands that an older layout routed, so that they can be routed again. If a
   * lost link has a command that may have taken effect, the commands that were sent on it stay,
   * because only link recovery can tell whether they may run again.
   */
  returnOutdated(version: number): void {
    const stays = (request: Request): boolean => {
      const isOutdated = request.caller.version < version;
      if (isOutdated) this.replies.returnOutdated(request);
      return !isOutdated;
    };
    const mayHaveActed = ({ kind, request }: PendingCommand): boolean =>
      (kind === 'answered' || kind === 'unanswered') &&
      (request.isWrite || request.access === 'publish');
    for (const lostLink of this.lostLinks) {
      const needsRecovery = lostLink.pendingCommands.some(mayHaveActed);
      lostLink.pendingCommands = lostLink.pendingCommands.filter(
        ({ kind, request }) => (needsRecovery && kind !== 'unsent') || stays(request),
      );
    }
    this.keepHeld(stays);
  }

  /**
   * Drops the held commands of clients that have hung up. Commands from lost links stay until link
   * recovery has found out whether they ran.
   */
  dropAbandoned(): void {
    for (const { caller } of this.requests) {
      if (!caller.connection.abandonsWait()) caller.connection.owner?.watchForHangUp();
    }
    this.keepHeld((request) => !this.replies.dropIfAbandoned(request));
  }

  /**
   * Fails the commands that have waited longer than the hold allows, and returns them. With
   * `isFailingFast`, it also fails every command that is held unsent.
   */
  expire(cause: string, isFailingFast = false): Request[] {
    const expired: Request[] = [];
    const now = this.context.runtime.now();
    const { holdMs } = this.limit;
    const why = `no master within ${holdMs} ms (${cause})`;
    if (now - this.lastLossAt >= Math.min(holdMs, MIN_RECOVERY_MS)) {
      for (const lostLink of this.lostLinks) {
        if (now - lostLink.since < holdMs || lostLink.pendingCommands.length === 0) continue;
        for (const { request } of lostLink.pendingCommands) expired.push(request);
        const unrun = this.decide(lostLink, NO_EVIDENCE, Infinity, why);
        for (const { request } of unrun) this.replies.failUnrun(request, why);
      }
    }
    this.keepHeld((request) => {
      if (now - request.since < holdMs && !isFailingFast) return true;
      expired.push(request);
      this.replies.failUnrun(request, why);
      return false;
    });
    return expired;
  }

  /**
   * Applies the result of link recovery. It answers the commands that must not be sent again, and
   * returns the others in the order in which to send them.
   */
  settle({ master, evidence }: RecoveryResult, isOutage: boolean): Request[] {
    if (isOutage) this.dropAbandoned();
    const why = 'the link to the master was lost before the reply';
    const offset = master.replication?.offset ?? Infinity;
    const resent = this.lostLinks
      .flatMap((lostLink) => this.decide(lostLink, evidence.get(lostLink)!, offset, why))
      .filter(({ request }) => !(isOutage && this.replies.dropIfAbandoned(request)));
    for (const { kind, request } of resent) {
      invariant(request.reply === null, 'a command that has been given its reply is never resent');
      if (request.isWrite && kind !== 'unsent') this.context.counters.resentWrites++;
    }
    this.lostLinks = [];
    return resent.map(({ request }) => request).concat(this.takeHeld());
  }

  takeHeld(): Request[] {
    const { held } = this;
    this.keepHeld(() => false);
    return held;
  }

  /** Answers every command now, without waiting for link recovery. */
  giveUp(why: string): void {
    for (const lostLink of this.lostLinks) {
      // If a blocking pop has taken an element, it is better to deliver that unconfirmed than to
      // lose it.
      lostLink.pendingCommands = lostLink.pendingCommands.filter((it) => {
        const { profile } = it.request.caller;
        const isPopped =
          it.kind === 'answered' &&
          it.request.isWrite &&
          profile instanceof DedicatedLink &&
          profile.isServed;
        if (isPopped) this.replies.answer(it.request, it.reply);
        return !isPopped;
      });
      for (const { request } of this.decide(lostLink, NO_EVIDENCE, Infinity, why)) {
        this.replies.failUnrun(request, why);
      }
    }
    for (const request of this.takeHeld()) this.replies.failUnrun(request, why);
  }

  private keepHeld(keep: (request: Request) => boolean): void {
    this.held = this.held.filter(keep);
    this.heldBytes = this.held.reduce((sum, { start, end }) => sum + end - start, 0);
  }

  /**
   * Decides a lost link's commands. It answers those that it can, and returns those that are safe
   * to send. `offset` is the master's current offset, or Infinity if that is not known.
   */
  private decide(
    lostLink: LostLink,
    evidence: Evidence,
    offset: number,
    why: string,
  ): PendingCommand[] {
    const { replies } = this;
    const { pendingCommands } = lostLink;
    lostLink.pendingCommands = [];
    const unrun: PendingCommand[] = [];
    decideResends(pendingCommands, evidence).forEach((decision, n) => {
      const pending = pendingCommands[n]!;
      const { request } = pending;
      if (decision === 'in-doubt') {
        replies.failInDoubt(request, why);
      } else if (decision === 'overtaken') {
        replies.failUnrun(request, 'a later write of this connection may already have run');
      } else if (decision === 'reply') {
        this.keepReply(pending, evidence, offset);
      } else if (request.attempts >= MAX_ATTEMPTS) {
        replies.failUnrun(request, `the master dropped or refused it ${MAX_ATTEMPTS} times`);
      } else {
        unrun.push(pending);
      }
    });
    return unrun;
  }

  private keepReply(pending: PendingCommand, { survival }: Evidence, offset: number): void {
    if (pending.kind !== 'answered') return;
    const hasSurvivedFailover = survival.kind !== 'all' || pending.hasSurvivedFailover;
    // If only the promoted replica has the write, the next failover could still lose it. So that
    // reply also waits for a replica.
    const mayWait =
      survival.kind === 'all' || (survival.kind === 'part' && this.replies.needsReplica);
    if (!mayWait) return this.replies.answer(pending.request, pending.reply);
    // The client's later writes may be acknowledged first, so this write must never be resent. An
    // `offsetBefore` of -Infinity ensures that nothing can prove it absent. If the master's current
    // offset could not be read, the write's own offset on the same process is used instead.
    const isOwnOffset = offset === Infinity && survival.kind === 'all';
    const position = {
      offsetBefore: -Infinity,
      batch: 0,
      offset: isOwnOffset ? pending.offset : offset,
    };
    this.replies.repliesWithoutLink.add({
      ...pending,
      ...position,
      hasSurvivedFailover,
      withheldAt: this.context.runtime.now(),
    });
  }
}
