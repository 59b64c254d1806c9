// The commands that wait for a master: those that lost links left behind, then those held since.

import type { ShardContext } from '../context.js';
import { Loan } from '../lane.js';
import type { Greeting } from '../link/greeting.js';
import type { Request } from '../request.js';
import type { Findings, Remains } from './inquest.js';
import { NO_EVIDENCE, type Evidence, type Leftover } from './proof.js';
import type { Replies } from './replies.js';
import { judge } from './verdict.js';

/** A command that keeps breaking its link, or being refused, must not hold up the shard for ever. */
const MAX_ATTEMPTS = 5;
/** However long its link was silent, a command stays for one look at the evidence. */
const MIN_INQUEST_MS = 500;
const NO_ROOM =
  'no master, and no room to wait for one (limits.heldCommands, limits.totalBufferBytes)';

export class Waiting {
  /** Kept, even when emptied, until an inquest has killed their links on the node. */
  remains: Remains[] = [];
  private held: Request[] = [];
  private heldBytes = 0;
  private readonly refused: { readonly request: Request; readonly why: string }[] = [];
  private lastLossAt = 0;

  constructor(
    private readonly context: ShardContext,
    private readonly replies: Replies,
    private readonly limit: { readonly holdMs: number },
  ) {}

  get isEmpty(): boolean {
    return this.held.length === 0 && this.remains.every(({ leftovers }) => leftovers.length === 0);
  }

  get requests(): Request[] {
    return [
      ...this.remains.flatMap(({ leftovers }) => leftovers.map((it) => it.request)),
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

  addRemains(remains: Remains): void {
    if (remains.leftovers.length === 0) return;
    for (const { request } of remains.leftovers) request.since ||= remains.since;
    const culprit = remains.leftovers.find(
      ({ kind }) => kind === 'refused' || kind === 'unanswered',
    );
    if (culprit !== undefined) culprit.request.attempts++;
    this.lastLossAt = this.context.runtime.now();
    this.remains.push(remains);
  }

  /** Replies that still wait for a replica are judged again, since the master may have changed. */
  reopenOrphans(master: Greeting | null): void {
    const leftovers = this.replies.orphans.drain();
    if (leftovers.length === 0) return;
    const { since } = leftovers[0]!.request;
    // They came before anything else that is waiting, and are never sent again.
    this.remains.unshift({
      greeting: master,
      since,
      endedCleanly: false,
      headers: null,
      leftovers,
    });
  }

  /** Offers each command to `take`, and forgets those that it takes. */
  withdraw(take: (request: Request) => boolean): void {
    for (const remains of this.remains)
      remains.leftovers = remains.leftovers.filter((it) => !take(it.request));
    this.keepHeld((request) => !take(request));
  }

  /** Gives back what an earlier layout has routed, unless only an inquest can say that it may run again. */
  giveBack(version: number): void {
    const stays = (request: Request): boolean => {
      const isOutdated = request.caller.version < version;
      if (isOutdated) this.replies.giveBack(request);
      return !isOutdated;
    };
    const mayHaveActed = ({ kind, request }: Leftover): boolean =>
      (kind === 'answered' || kind === 'unanswered') &&
      (request.isWrite || request.access === 'publish');
    for (const remains of this.remains) {
      const needsInquest = remains.leftovers.some(mayHaveActed);
      remains.leftovers = remains.leftovers.filter(
        ({ kind, request }) => (needsInquest && kind !== 'unsent') || stays(request),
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
      if (!caller.origin.abandonsWait()) caller.origin.owner?.watchForHangUp();
    }
    this.keepHeld((request) => !this.replies.dropIfAbandoned(request));
  }

  /** Fails what has waited for longer than the hold, or with `isFailingFast` all that is held. Returns that. */
  expire(cause: string, isFailingFast = false): Request[] {
    const expired: Request[] = [];
    const now = this.context.runtime.now();
    const { holdMs } = this.limit;
    const why = `no master within ${holdMs} ms (${cause})`;
    if (now - this.lastLossAt >= Math.min(holdMs, MIN_INQUEST_MS)) {
      for (const remains of this.remains) {
        if (now - remains.since < holdMs || remains.leftovers.length === 0) continue;
        for (const { request } of remains.leftovers) expired.push(request);
        const unrun = this.decide(remains, NO_EVIDENCE, Infinity, why);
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
  settle({ master, evidence }: Findings, isOutage: boolean): Request[] {
    if (isOutage) this.dropAbandoned();
    const why = 'the link to the master was lost before the reply';
    const offset = master.replication?.offset ?? Infinity;
    const resent = this.remains
      .flatMap((remains) => this.decide(remains, evidence.get(remains)!, offset, why))
      .filter(({ request }) => !(isOutage && this.replies.dropIfAbandoned(request)));
    for (const { kind, request } of resent) {
      if (request.isWrite && kind !== 'unsent') this.context.counters.resentWrites++;
    }
    this.remains = [];
    return resent.map(({ request }) => request).concat(this.takeHeld());
  }

  takeHeld(): Request[] {
    const { held } = this;
    this.keepHeld(() => false);
    return held;
  }

  /** Answers everything now, with no evidence. */
  giveUp(why: string): void {
    for (const remains of this.remains) {
      // An element that has been popped is better handed over unconfirmed than lost.
      remains.leftovers = remains.leftovers.filter((it) => {
        const { lane } = it.request.caller;
        const isPopped =
          it.kind === 'answered' && it.request.isWrite && lane instanceof Loan && lane.isServed;
        if (isPopped) this.replies.answer(it.request, it.reply);
        return !isPopped;
      });
      for (const { request } of this.decide(remains, NO_EVIDENCE, Infinity, why)) {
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
  private decide(remains: Remains, evidence: Evidence, offset: number, why: string): Leftover[] {
    const { replies } = this;
    const { leftovers } = remains;
    remains.leftovers = [];
    const unrun: Leftover[] = [];
    judge(leftovers, evidence).forEach((verdict, n) => {
      const leftover = leftovers[n]!;
      const { request } = leftover;
      if (verdict === 'in-doubt') {
        replies.failInDoubt(request, why);
      } else if (verdict === 'overtaken') {
        replies.failUnrun(request, 'a later write of this connection may already have run');
      } else if (verdict === 'reply') {
        this.keepReply(leftover, evidence, offset);
      } else if (request.attempts >= MAX_ATTEMPTS) {
        replies.failUnrun(request, `the master dropped or refused it ${MAX_ATTEMPTS} times`);
      } else {
        unrun.push(leftover);
      }
    });
    return unrun;
  }

  private keepReply(leftover: Leftover, { survival }: Evidence, offset: number): void {
    if (leftover.kind !== 'answered') return;
    const hasSurvivedFailover = survival.kind !== 'all' || leftover.hasSurvivedFailover;
    // The next failover could still lose what a promoted replica alone has, so that waits as well.
    const mayWait =
      survival.kind === 'all' || (survival.kind === 'part' && this.replies.needsReplica);
    if (!mayWait) return this.replies.answer(leftover.request, leftover.reply);
    // Later writes of its client may be acknowledged first, so no floor may prove it safe to resend.
    const position = { floor: -Infinity, batch: 0, offset };
    this.replies.orphans.add({
      ...leftover,
      ...position,
      hasSurvivedFailover,
      withheldAt: this.context.runtime.now(),
    });
  }
}
