// Runs a request from its bytes under whatever layout is current, however often that changes
// and wherever a cluster sends it.

import type { Router } from '../../fleet/router.js';
import { error } from '../../resp/encode.js';
import { argsOf, requestsIn } from '../../resp/request-scanner.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { ABANDONED, abortedBy } from '../../shard/errors.js';
import { LOAN_BROKEN } from '../../shard/link/link-profile.js';
import { redirectIn } from '../../shard/link/redirect.js';
import {
  ANY_KEY,
  keyHashesOf,
  type Caller,
  type LeadingCommand,
  type Request,
} from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../routing/context.js';
import { RedirectFollower } from '../../fleet/redirect-follower.js';
import { finalReply } from '../routing/script-redirect-check.js';
import type { Barrier, Handler } from '../command.js';
import { crossSlotInTransaction } from '../spec/errors.js';
import {
  followPlan,
  replyOf,
  requestFor,
  shardFor,
  unitOf,
  type Part,
  type Plan,
} from '../routing/plan.js';
import type { ProxyContext } from '../scope.js';
import { partOf } from '../routing/whole-command.js';
import { refusalAfter } from './wait-for-keys.js';
import { RequiredKeys } from './required-keys.js';

const NOT_RUN = error('MASTERDOWN the layout changed meanwhile; the command did not run');

/** Resolves with the layout under which the keys have arrived, or with the error to reply with. */
export async function awaitKeys(
  frame: Buffer,
  caller: Caller,
  proxy: ProxyContext,
): Promise<Router | Buffer> {
  for (;;) {
    const { router } = proxy;
    const required =
      router.migrator && new RequiredKeys(router.migrator, caller.profile.db, proxy).addAll(frame);
    const failure = await refusalAfter(required?.arrival ?? null, caller, router);
    if (proxy.router === router || failure === ABANDONED) return failure ?? router;
  }
}

/** Whether sending all of the plan again is right, after some of its parts have run. */
export function isRepeatable({ parts, whenHalfRun }: Plan): boolean {
  if (whenHalfRun !== undefined) return whenHalfRun === 'repeat';
  return parts.every(({ access, keyHashes }) => keyHashes === null && access.endsWith('read'));
}

/** The shards of a transaction's keys, by unit. Null when one command's keys have several. */
function homesOf(frame: Buffer, proxy: ProxyContext): Map<number | null, number> | null {
  const homes = new Map<number | null, number>();
  for (const args of requestsIn(frame)) {
    const command = proxy.catalog.table.find(args);
    const part = command && partOf(command, args, proxy);
    if (part === undefined || Buffer.isBuffer(part)) return null;
    const isBound = proxy.router.isCluster || !command!.entry.flags.includes('pubsub');
    if (part.shard !== null && isBound) homes.set(unitOf(part), part.shard);
  }
  return homes;
}

export class Rerouter {
  constructor(
    private readonly client: Client,
    private readonly proxy: ProxyContext,
    private readonly leadingCommands: readonly LeadingCommand[] | null = null,
    private readonly redirectedAt = Infinity,
  ) {}

  async command(frame: Buffer): Promise<Buffer> {
    const { client, proxy } = this;
    const { profile } = client.caller;
    for (
      const redirects = new RedirectFollower(proxy, client.caller.connection, this.redirectedAt);
      ;
    ) {
      const current = await awaitKeys(frame, client.caller, proxy);
      if (Buffer.isBuffer(current)) return current;
      if (current !== proxy.router) continue;
      const { router, isAsking } = redirects;
      const args = argsOf(frame);
      const command = proxy.catalog.table.find(args);
      const plan = command?.plan?.(command, args, client, { ...proxy, router }) ?? NOT_RUN;
      if (Buffer.isBuffer(plan)) return plan;
      const replies = await this.sendInRounds(plan, router, redirects);
      const unrun = replies.filter((reply) => reply === LOAN_BROKEN).length;
      if (unrun === replies.length || (unrun > 0 && isRepeatable(plan))) continue;
      const finalReplyOf = async (part: Part, n: number): Promise<Buffer | null> =>
        shardFor(part, router).isCluster
          ? finalReply(replies[n]!, part, profile, isAsking)
          : replies[n]!;
      const finals = await Promise.all(plan.parts.map(finalReplyOf));
      if (finals.length > 1 || finals[0] !== null) {
        return replyOf(
          plan,
          await this.finish(
            plan,
            router,
            finals.map((it) => it ?? LOAN_BROKEN),
          ),
        );
      }
      const failure = await redirects.follow(replies[0]!);
      if (failure !== null) return failure;
    }
  }

  /** Runs the parts whose reply is LOAN_BROKEN. `planned` is the layout that the plan was made for. */
  async finish(plan: Plan, planned: Router, replies: readonly Buffer[]): Promise<Buffer[]> {
    const { parts, whenHalfRun } = plan;
    const run = (part: Part): Promise<Buffer> | Buffer => {
      if (part.keyHashes?.length) return this.command(part.frame);
      if (whenHalfRun !== 'finish') return NOT_RUN;
      const ran = replies.find((reply) => reply !== LOAN_BROKEN)!;
      return this.onShard(shardFor(part, planned), part).then((reply) => reply ?? ran);
    };
    const finished = await Promise.all(
      replies.map(async (reply, n) => (reply === LOAN_BROKEN ? run(parts[n]!) : reply)),
    );
    // A new shard may have been given the outcome already, so its reply does not count.
    const newShards = this.proxy.router.shards.filter((it) => !planned.shards.includes(it));
    if (whenHalfRun === 'finish' && replies.includes(LOAN_BROKEN))
      await Promise.all(newShards.map((shard) => this.onShard(shard, parts[0]!)));
    return finished;
  }

  /** A block from MULTI to EXEC. */
  async transaction(request: Request): Promise<Buffer> {
    const { client, proxy } = this;
    const frame = request.bytes.subarray(request.start, request.end);
    for (
      const redirects = new RedirectFollower(proxy, client.caller.connection, this.redirectedAt);
      ;
    ) {
      const current = await awaitKeys(frame, client.caller, proxy);
      if (Buffer.isBuffer(current)) return current;
      if (current !== proxy.router) continue;
      const { router } = redirects;
      const homes = homesOf(frame, { ...proxy, router });
      if (homes === null || homes.size > 1) return abortedBy(crossSlotInTransaction(router, false));
      // It is one shard's share of a command for all of them, and they are no longer the same.
      if (homes.size === 0 && request.keyHash === ANY_KEY) return NOT_RUN;
      const [shard = null] = homes.values();
      const access = request.access as Part['access'];
      const whole = { shard, frame, access, keyHashes: keyHashesOf(request) };
      const reply = await this.send(whole, router, redirects, request.skippedReplies);
      if (reply === LOAN_BROKEN) continue;
      const outcome = redirectIn(reply) === null ? reply : await redirects.follow(reply);
      if (outcome !== null) return outcome;
    }
  }

  /** Null when the shard has left the fleet. */
  private async onShard(shard: Shard, part: Part): Promise<Buffer | null> {
    for (;;) {
      const { router } = this.proxy;
      const place = router.shards.indexOf(shard);
      const reply = place === -1 ? null : await this.send({ ...part, shard: place }, router);
      if (reply !== LOAN_BROKEN) return reply;
    }
  }

  private async sendInRounds(
    { parts, onSend }: Plan,
    router: Router,
    redirects: RedirectFollower,
  ): Promise<Buffer[]> {
    onSend?.();
    const replies: Buffer[] = [];
    for (const isLate of [false, true]) {
      const round = parts.filter((part) => (part.isLate ?? false) === isLate);
      replies.push(...(await Promise.all(round.map((part) => this.send(part, router, redirects)))));
    }
    return replies;
  }

  private async send(
    part: Part,
    router: Router,
    redirects?: RedirectFollower,
    skippedReplies = 0,
  ): Promise<Buffer> {
    const { caller: own } = this.client;
    const caller = own.derive(own.profile, router.version);
    caller.needsMaster = true;
    caller.leadingCommands = this.leadingCommands;
    const reply = await sendAndAwait(shardFor(part, router), (sink) => {
      const request = Object.assign(requestFor(part, sink, caller), { skippedReplies });
      return redirects?.prepare(request) ?? request;
    });
    own.writtenShards |= caller.writtenShards;
    return reply;
  }
}

export const isResharding: Barrier = (_args, _client, { router }) => router.migrator !== null;

/** The handler of a command whose plan has late parts during a move. */
export const followPlanInRounds: Handler = (command, args, client, proxy) =>
  proxy.router.migrator === null
    ? followPlan(command, args, client, proxy)
    : new Rerouter(client, proxy).command(args.frame).then((reply) => client.reply(reply));
