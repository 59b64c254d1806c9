// The commands that wait for a master: those that lost links left behind, then those held since.

import type { ShardContext } from '../context.js';
import { DedicatedLink } from '../link/link-profile.js';
import type { Handshake } from '../link/handshake.js';
import type { Request } from '../request.js';
import type { RecoveryResult, LostLink } from './link-recovery.js';
import { NO_EVIDENCE, type Evidence, type PendingCommand } from './write-presence.js';
import type { MasterReplies } from './master-replies.js';
import { decideResends } from './resend-decision.js';

/** A command that keeps breaking its link, or being refused, must not hold up the shard for ever. */
const MAX_ATTEMPTS = 5;
/** However long its link was silent, a command stays for one look at the evidence. */
const MIN_RECOVERY_MS = 500;
const NO_ROOM =
  'no master, and no room to wait for one (limits.heldCommands, limits.totalBufferBytes)';

export class HeldCommands {
  /** Kept, even when emptied, until an inquest has killed their links on the node. */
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
    // No reply may come from within the call that submits its request.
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

  /** Replies that still wait for a replica are judged again, since the master may have changed. */
  recheckRepliesWithoutLink(master: Handshake | null): void {
    const pendingCommands = this.replies.repliesWithoutLink.drain();
    if (pendingCommands.length === 0) return;
    const { since } = pendingCommands[0]!.request;
    // They came before anything else that is waiting, and are never sent again.
    this.lostLinks.unshift({
      handshake: master,
      since,
      endedCleanly: false,
      headers: null,
      pendingCommands,
    });
  }

  /** Offers each command to `take`, and forgets those that it takes. */
  withdraw(take: (request: Request) => boolean): void {
    for (const lostLink of this.lostLinks)
      lostLink.pendingCommands = lostLink.pendingCommands.filter((it) => !take(it.request));
    this.keepHeld((request) => !take(request));
  }

  /** Gives back what an earlier layout has routed, unless only an inquest can say that it may run again. */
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
   * Drops the held commands of clients that have hung up. Those that lost links left behind stay
   * until the inquest, which says whether they ran.
   */
  dropAbandoned(): void {
    for (const { caller } of this.requests) {
      if (!caller.connection.abandonsWait()) caller.connection.owner?.watchForHangUp();
    }
    this.keepHeld((request) => !this.replies.dropIfAbandoned(request));
  }

  /** Fails what has waited for longer than the hold, or with `isFailingFast` all that is held. Returns that. */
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

  /** Answers what the findings decide, and returns the rest in the order to send it. */
  settle({ master, evidence }: RecoveryResult, isOutage: boolean): Request[] {
    if (isOutage) this.dropAbandoned();
    const why = 'the link to the master was lost before the reply';
    const offset = master.replication?.offset ?? Infinity;
    const resent = this.lostLinks
      .flatMap((lostLink) => this.decide(lostLink, evidence.get(lostLink)!, offset, why))
      .filter(({ request }) => !(isOutage && this.replies.dropIfAbandoned(request)));
    for (const { kind, request } of resent) {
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

  /** Answers everything now, with no evidence. */
  giveUp(why: string): void {
    for (const lostLink of this.lostLinks) {
      // An element that has been popped is better handed over unconfirmed than lost.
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

  /** Answers what it can, and returns what never ran. `offset` is the master's at present. */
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
    // The next failover could still lose what a promoted replica alone has, so that waits as well.
    const mayWait =
      survival.kind === 'all' || (survival.kind === 'part' && this.replies.needsReplica);
    if (!mayWait) return this.replies.answer(pending.request, pending.reply);
    // Later writes of its client may be acknowledged first, so no floor may prove it safe to resend.
    // If the master's present offset could not be read, the write's own offset on that process will do.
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
