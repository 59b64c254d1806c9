// ReturnedCommands, which sends one client's commands again after shards have given them back. A
// shard does so when the layout that routed a command has been replaced, or when a cluster has
// redirected it.
//
// Commands come back in any order, but must run in the client's order. So each is sent again only
// when it is the client's oldest command without a reply. The client's new commands wait meanwhile.

import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs, type Backoff } from '../../io/backoff.js';
import { invariant } from '../../io/invariant.js';
import { error } from '../../resp/encode.js';
import { ROUTINE_WAIT_MS } from '../../shard/connection-state.js';
import { ABANDONED } from '../../shard/errors.js';
import { keyHashesOf, type Request } from '../../shard/request.js';
import type { NotRun } from '../../shard/send-result.js';
import { microsSince } from '../../stats/clock.js';
import type { Client, ProxyContext } from '../routing/context.js';
import { ReplyCollector } from '../routing/follow-plan.js';
import { isError, replyOf } from '../routing/plan.js';
import { replyIfScriptRan } from '../routing/script-redirect-check.js';
import { overtakenIn, type Outcome } from './overtaken-commands.js';
import { fetchAhead } from './required-keys.js';
import { isRepeatable, Rerouter } from './rerouter.js';

/**
 * How often to check whether the shards have answered or given back the client's other commands.
 */
const POLL: Backoff = { firstMs: 1, longestMs: 20 };
const OVERTAKEN = error(
  'MASTERDOWN the cluster declined the command, and ran a later one on its keys; the command did not run',
);

const frameOf = ({ bytes, start, end }: Request): Buffer => bytes.subarray(start, end);
const wholeRequestOf = (request: Request): Request =>
  request.sink instanceof ReplyCollector ? request.sink.whole : request;

export class ReturnedCommands {
  /**
   * The requests that were given back, grouped by the request that stands for their whole command
   * in the client's order of replies.
   */
  private readonly returned = new Map<Request, Set<Request>>();
  private readonly unfetched: Request[] = [];
  /**
   * The redirected requests that `answerFinalRedirects` has yet to check, each with the node's
   * reply.
   */
  private readonly redirected = new Map<Request, Buffer>();
  /**
   * The requests that a node kept waiting before it redirected them, as a master does while it is
   * being replaced.
   */
  private readonly delayedByNode = new WeakSet<Request>();
  private redirectedAt = Infinity;
  private isRunning = false;

  constructor(
    private readonly client: Client,
    private readonly proxy: ProxyContext,
    private readonly onCrash: (cause: unknown) => void,
  ) {}

  add(request: Request, notRun: NotRun): void {
    const whole = wholeRequestOf(request);
    this.returned.set(whole, (this.returned.get(whole) ?? new Set<Request>()).add(request));
    this.unfetched.push(request);
    if (notRun.kind === 'redirected') {
      this.redirected.set(request, notRun.reply);
      if (microsSince(request.submittedAt) >= ROUTINE_WAIT_MS * 1000)
        this.delayedByNode.add(request);
      this.redirectedAt = Math.min(this.redirectedAt, performance.now());
    }
    if (this.isRunning) return;
    this.isRunning = true;
    // The shard is still in the call that gave the request back, and must not be re-entered.
    queueMicrotask(() => void this.run().catch(this.onCrash));
  }

  private async run(): Promise<void> {
    const { client, proxy, returned, redirected } = this;
    for (let polls = 0; returned.size > 0;) {
      for (const it of this.unfetched.splice(0)) fetchAhead(frameOf(it), client, proxy);
      // A handler that awaits its requests has no entry in the client's order of replies. No later
      // command has been dispatched then, so the first returned request is the next to run.
      const whole = client.oldest ?? returned.keys().next().value!;
      const awaited = redirected.size > 0 ? client.underWay : [whole];
      if (!awaited.every((it) => this.isBackFromShards(it))) {
        await (polls === 0 ? new Promise(setImmediate) : sleep(backoffMs(POLL, polls - 1)));
        polls++;
        continue;
      }
      polls = 0;
      await (redirected.size > 0 ? this.answerFinalRedirects() : this.runAgain(whole));
    }
    this.isRunning = false;
    // A node does not track the read of a key that is migrating, so the client must drop its cache.
    if (this.redirectedAt !== Infinity) client.tracking?.invalidateAll();
    this.redirectedAt = Infinity;
  }

  /** True when every part of the command has been either answered or given back. */
  private isBackFromShards(whole: Request): boolean {
    const [first] = this.returned.get(whole) ?? [];
    if (first === undefined) return whole.reply !== null;
    return (
      !(first.sink instanceof ReplyCollector) ||
      first.sink.unanswered === this.returned.get(whole)!.size
    );
  }

  /** Answers the redirected commands that must not run again. */
  private async answerFinalRedirects(): Promise<void> {
    const { client, proxy, redirected } = this;
    for (const [request, reply] of redirected) {
      const sent = { keyHashes: keyHashesOf(request), leadingCommands: request.leadingCommands };
      const final =
        request.skippedReplies > 0
          ? null
          : await replyIfScriptRan(reply, sent, client.caller.profile);
      if (final !== null) this.answer(request, final);
      else if (this.delayedByNode.has(request) && client.caller.connection.abandonsWait())
        this.answer(request, ABANDONED);
      redirected.delete(request);
    }
    const outcomes = client.underWay.flatMap((whole): Outcome[] => {
      const unrun = this.returned.get(whole);
      const [first] = unrun ?? [];
      const requests = first?.sink instanceof ReplyCollector ? first.sink.requests : [whole];
      return requests.map((request) => ({ request, hasRun: !unrun?.has(request) }));
    });
    for (const request of overtakenIn(outcomes, proxy.catalog.table))
      this.answer(request, OVERTAKEN);
  }

  private answer(request: Request, reply: Buffer): void {
    const whole = wholeRequestOf(request);
    const unrun = this.returned.get(whole)!;
    if (unrun.delete(request) && unrun.size === 0) this.returned.delete(whole);
    request.sink.deliver(request, reply, 0, reply.length);
  }

  private async runAgain(whole: Request): Promise<void> {
    const unrun = this.returned.get(whole);
    invariant(unrun !== undefined, "a client's oldest command without a reply has been given back");
    const [{ sink, leadingCommands }] = [...unrun] as [Request];
    const rerouter = new Rerouter(this.client, this.proxy, leadingCommands, this.redirectedAt);
    const reply = await (sink instanceof ReplyCollector
      ? this.runParts(sink, unrun, rerouter)
      : whole.skippedReplies > 0
        ? rerouter.transaction(whole)
        : rerouter.command(frameOf(whole)));
    // The client's redirected commands share one time limit. It starts again whenever one of them
    // succeeds.
    if (this.redirectedAt !== Infinity && !isError(reply)) this.redirectedAt = performance.now();
    if (!(sink instanceof ReplyCollector)) return this.answer(whole, reply);
    this.returned.delete(whole);
    sink.conclude(reply);
  }

  private async runParts(
    collector: ReplyCollector,
    unrun: ReadonlySet<Request>,
    rerouter: Rerouter,
  ): Promise<Buffer> {
    const { plan, router, requests, whole } = collector;
    if (unrun.size === requests.length || isRepeatable(plan))
      return rerouter.command(frameOf(whole));
    const replies = requests.map((it) =>
      unrun.has(it) ? null : it.reply!.subarray(it.replyStart, it.replyEnd),
    );
    return replyOf(plan, await rerouter.finish(plan, router, replies));
  }
}
