// Rerouter, which plans a request again from its bytes and sends it until it has run. Meanwhile the
// layout may change, and a cluster may redirect the request, any number of times.

import { RedirectFollower } from '../../fleet/redirect-follower.js';
import type { Router } from '../../fleet/router.js';
import { sendUntilRun } from '../../fleet/send-until-run.js';
import { invariant } from '../../io/invariant.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import { argsOf, requestsIn } from '../../resp/request-scanner.js';
import { ABANDONED, abortedBy } from '../../shard/errors.js';
import { ANY_KEY, keyHashesOf, type LeadingCommand, type Request } from '../../shard/request.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { LAYOUT_CHANGED, replied, type SendResult } from '../../shard/send-result.js';
import type { Shard } from '../../shard/shard.js';
import type { Barrier, Client, Handler, ProxyContext } from '../routing/context.js';
import { crossSlotInTransaction, keysInRequests } from '../routing/cross-slot.js';
import { followPlan } from '../routing/follow-plan.js';
import { RECORD_ELEMENT } from '../routing/hidden-record.js';
import {
  atomicScopeOf,
  replyOf,
  requestFor,
  shardFor,
  type Part,
  type Plan,
} from '../routing/plan.js';
import { replyIfScriptRan } from '../routing/script-redirect-check.js';
import { partOf } from '../routing/whole-command.js';
import { RequiredKeys } from './required-keys.js';
import { waitForArrival } from './wait-for-keys.js';

const NOT_RUN = error('MASTERDOWN the layout changed meanwhile; the command did not run');

/**
 * During a reshard, moves the keys of the requests in `frame` to their new shards. Resolves with the
 * router under which that was done, or with the error to reply with.
 */
export async function awaitKeys(
  frame: Buffer,
  client: Client,
  proxy: ProxyContext,
): Promise<Router | Buffer> {
  for (;;) {
    const { router } = proxy;
    const required =
      router.migrator && new RequiredKeys(router.migrator, client, proxy).addAll(frame);
    const failure = await waitForArrival(required?.arrival ?? null, client.caller, router);
    if (proxy.router === router || failure === ABANDONED) return failure ?? router;
  }
}

/** True if the whole plan may be sent again after some of its parts have run. */
export function isRepeatable({ parts, whenHalfRun }: Plan): boolean {
  if (whenHalfRun !== undefined) return whenHalfRun === 'repeat';
  return parts.every(({ access, keyHashes }) => keyHashes === null && access.endsWith('read'));
}

/**
 * Gives the shard index for each scope that a transaction's keys are in (see `atomicScopeOf`).
 * Returns null if one of its commands cannot run on a single shard.
 */
function shardsOfTransaction(
  frame: Buffer,
  client: Client,
  proxy: ProxyContext,
): Map<number | null, number> | null {
  const shards = new Map<number | null, number>();
  let { db } = client.caller.profile;
  for (const args of requestsIn(frame)) {
    // This SELECT was written by the proxy, with the nodes' own number for the database.
    if (args.word(0) === 'select') db = args.integer(1);
    const command = proxy.catalog.table.find(args);
    const part = command && partOf(command, args, client, proxy, db);
    if (part === undefined || Buffer.isBuffer(part)) return null;
    const isBound = proxy.router.isCluster || !command!.entry.flags.includes('pubsub');
    if (part.shard !== null && isBound) shards.set(atomicScopeOf(part), part.shard);
  }
  return shards;
}

/** True if a transaction has a command for all keys, such as KEYS, or a flush that keeps the layout record. */
function concernsAllKeys(frame: Buffer): boolean {
  const isForAll = (args: Args): boolean =>
    /^(keys|scan|dbsize|randomkey|flush(all|db)|swapdb)$/.test(args.word(0));
  return frame.includes(RECORD_ELEMENT) || [...requestsIn(frame)].some(isForAll);
}

export class Rerouter {
  constructor(
    private readonly client: Client,
    private readonly proxy: ProxyContext,
    private readonly leadingCommands: readonly LeadingCommand[] | null = null,
    private readonly redirectedAt = Infinity,
  ) {}

  /** Runs one command, and resolves with its reply. */
  command(frame: Buffer): Promise<Buffer> {
    return this.sendUntilRun(frame, async (redirects) => {
      const { client, proxy } = this;
      const { router, isAsking } = redirects;
      const args = argsOf(frame);
      const command = proxy.catalog.table.find(args);
      const plan =
        command?.plan?.(command, args, client, { ...proxy, router }, client.caller.profile.db) ??
        NOT_RUN;
      if (Buffer.isBuffer(plan)) return replied(plan);
      const results = await this.sendInRounds(plan, router, redirects);
      const unsent = results.filter((it) => !('reply' in it)).length;
      if (unsent === results.length || (unsent > 0 && isRepeatable(plan))) return LAYOUT_CHANGED;
      const replies = await Promise.all(
        results.map(async (result, n) => {
          if (result.kind === 'replied') return result.reply;
          if (result.kind !== 'redirected') return null;
          return replyIfScriptRan(result.reply, plan.parts[n]!, client.caller.profile, isAsking);
        }),
      );
      if (replies.length === 1 && replies[0] === null) return results[0]!;
      return replied(replyOf(plan, await this.finish(plan, router, replies)));
    });
  }

  /**
   * Runs the parts of a plan that did not run, which have null in `replies`. `planned` is the router
   * that the plan was made with.
   */
  async finish(
    plan: Plan,
    planned: Router,
    replies: readonly (Buffer | null)[],
  ): Promise<Buffer[]> {
    const { parts, whenHalfRun } = plan;
    invariant(replies.length === parts.length, 'each part of a plan has one result');
    const run = (part: Part): Promise<Buffer> | Buffer => {
      if (part.keyHashes?.length) return this.command(part.frame);
      if (whenHalfRun !== 'finish') return NOT_RUN;
      const otherShardsReply = replies.find((reply) => reply !== null)!;
      return this.onShard(shardFor(part, planned), part).then((it) => it ?? otherShardsReply);
    };
    const finished = await Promise.all(replies.map(async (reply, n) => reply ?? run(parts[n]!)));
    // The reshard may already have given a new shard the command's effect, so its reply does not count.
    const newShards = this.proxy.router.shards.filter((it) => !planned.shards.includes(it));
    if (whenHalfRun === 'finish' && replies.includes(null))
      await Promise.all(newShards.map((shard) => this.onShard(shard, parts[0]!)));
    return finished;
  }

  /** Runs a request that holds a whole transaction, from MULTI to EXEC. */
  transaction(request: Request): Promise<Buffer> {
    const frame = request.bytes.subarray(request.start, request.end);
    return this.sendUntilRun(frame, async (redirects) => {
      const { router } = redirects;
      const shards = shardsOfTransaction(frame, this.client, { ...this.proxy, router });
      if (shards === null || shards.size > 1) {
        const keys = keysInRequests(requestsIn(frame), this.proxy.catalog.table);
        const { db } = this.client.caller.profile;
        return replied(abortedBy(crossSlotInTransaction(router, { keys, db }, false)));
      }
      // This is one shard's part of a command for all shards, and the set of shards has changed.
      if (request.keyHash === ANY_KEY && (shards.size === 0 || concernsAllKeys(frame)))
        return replied(NOT_RUN);
      const [shard = null] = shards.values();
      const access = request.access as Part['access'];
      const whole = { shard, frame, access, keyHashes: keyHashesOf(request) };
      return this.send(whole, router, redirects, request.skippedReplies);
    });
  }

  /** Makes each attempt only once the keys in `frame` are on the shards that the router names. */
  private sendUntilRun(
    frame: Buffer,
    attempt: (redirects: RedirectFollower) => Promise<SendResult>,
  ): Promise<Buffer> {
    const { proxy, client } = this;
    const attemptWithKeys = async (redirects: RedirectFollower): Promise<SendResult> => {
      const current = await awaitKeys(frame, client, proxy);
      if (Buffer.isBuffer(current)) return replied(current);
      return current === proxy.router ? attempt(redirects) : LAYOUT_CHANGED;
    };
    return sendUntilRun(proxy, client.caller.connection, attemptWithKeys, this.redirectedAt);
  }

  /**
   * Runs a part that names no key on the given shard. Resolves with null if that shard has left the
   * fleet.
   */
  private onShard(shard: Shard, part: Part): Promise<Buffer | null> {
    return sendUntilRun<Buffer | null>(this.proxy, this.client.caller.connection, async () => {
      const { router } = this.proxy;
      const index = router.shards.indexOf(shard);
      if (index === -1) return replied(null);
      const result = await this.send({ ...part, shard: index }, router);
      return result.kind === 'redirected' ? replied(result.reply) : result;
    });
  }

  private async sendInRounds(
    { parts, onSend }: Plan,
    router: Router,
    redirects: RedirectFollower,
  ): Promise<SendResult[]> {
    onSend?.();
    const results: SendResult[] = [];
    for (const isSecondRound of [false, true]) {
      const round = parts.filter((part) => (part.isSecondRound ?? false) === isSecondRound);
      results.push(...(await Promise.all(round.map((part) => this.send(part, router, redirects)))));
    }
    return results;
  }

  private async send(
    part: Part,
    router: Router,
    redirects?: RedirectFollower,
    skippedReplies = 0,
  ): Promise<SendResult> {
    const { caller: own } = this.client;
    const caller = own.derive(own.profile, router.version);
    caller.needsMaster = true;
    caller.leadingCommands = this.leadingCommands;
    const result = await sendAndAwait(shardFor(part, router), (sink) => {
      const request = Object.assign(requestFor(part, sink, caller), { skippedReplies });
      return redirects?.prepare(request) ?? request;
    });
    own.writtenShards |= caller.writtenShards;
    return result;
  }
}

export const isResharding: Barrier = (_args, _client, { router }) => router.isResharding;

/**
 * The handler for a command whose plan has two rounds during a reshard, such as KEYS or FLUSHALL.
 */
export const followPlanInRounds: Handler = (command, args, client, proxy) =>
  !proxy.router.isResharding
    ? followPlan(command, args, client, proxy)
    : new Rerouter(client, proxy).command(args.frame).then((reply) => client.reply(reply));
