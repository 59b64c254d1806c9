// Runs a request from its bytes under whatever layout is current, however often that changes
// and wherever a cluster sends it.

import type { Layout } from '../../layout/layout.js';
import { error } from '../../resp/encode.js';
import { argsOf, requestsIn } from '../../resp/request-scanner.js';
import { exchange } from '../../shard/ask.js';
import { ABANDONED, abortedBy } from '../../shard/errors.js';
import { LOAN_BROKEN } from '../../shard/lane.js';
import { redirectIn } from '../../shard/link/redirect.js';
import {
  ANY_KEY,
  keyHashesOf,
  type Caller,
  type Prelude,
  type Request,
} from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../client.js';
import { Detour } from '../cluster/detour.js';
import { finalReply } from '../cluster/scout.js';
import type { Barrier, Handler } from '../command.js';
import { crossSlotInTransaction } from '../errors.js';
import {
  followPlan,
  replyOf,
  requestFor,
  shardFor,
  unitOf,
  type Part,
  type Plan,
} from '../plan.js';
import type { Scope } from '../scope.js';
import { partOf } from '../target.js';
import { refusalAfter } from './admission.js';
import { Needs } from './needs.js';

const NOT_RUN = error('MASTERDOWN the layout changed meanwhile; the command did not run');

/** Resolves with the layout under which the keys have arrived, or with the error to reply with. */
export async function awaitKeys(
  frame: Buffer,
  caller: Caller,
  scope: Scope,
): Promise<Layout | Buffer> {
  for (;;) {
    const { layout } = scope;
    const needs =
      layout.arrivals && new Needs(layout.arrivals, caller.lane.db, scope).addAll(frame);
    const failure = await refusalAfter(needs?.met ?? null, caller, layout);
    if (scope.layout === layout || failure === ABANDONED) return failure ?? layout;
  }
}

/** Whether sending all of the plan again is right, after some of its parts have run. */
export function isRepeatable({ parts, whenHalfRun }: Plan): boolean {
  if (whenHalfRun !== undefined) return whenHalfRun === 'repeat';
  return parts.every(({ access, keyHashes }) => keyHashes === null && access.endsWith('read'));
}

/** The shards of a transaction's keys, by unit. Null when one command's keys have several. */
function homesOf(frame: Buffer, scope: Scope): Map<number | null, number> | null {
  const homes = new Map<number | null, number>();
  for (const args of requestsIn(frame)) {
    const command = scope.catalog.table.find(args);
    const part = command && partOf(command, args, scope);
    if (part === undefined || Buffer.isBuffer(part)) return null;
    const isBound = scope.layout.isCluster || !command!.entry.flags.includes('pubsub');
    if (part.shard !== null && isBound) homes.set(unitOf(part), part.shard);
  }
  return homes;
}

export class Afresh {
  constructor(
    private readonly client: Client,
    private readonly scope: Scope,
    private readonly preludes: readonly Prelude[] | null = null,
    private readonly redirectedAt = Infinity,
  ) {}

  async command(frame: Buffer): Promise<Buffer> {
    const { client, scope } = this;
    const { lane } = client.caller;
    for (const detour = new Detour(scope, client.caller.origin, this.redirectedAt); ;) {
      const current = await awaitKeys(frame, client.caller, scope);
      if (Buffer.isBuffer(current)) return current;
      if (current !== scope.layout) continue;
      const { layout, isAsking } = detour;
      const args = argsOf(frame);
      const command = scope.catalog.table.find(args);
      const plan = command?.plan?.(command, args, client, { ...scope, layout }) ?? NOT_RUN;
      if (Buffer.isBuffer(plan)) return plan;
      const replies = await this.sendInRounds(plan, layout, detour);
      const unrun = replies.filter((reply) => reply === LOAN_BROKEN).length;
      if (unrun === replies.length || (unrun > 0 && isRepeatable(plan))) continue;
      const judge = async (part: Part, n: number): Promise<Buffer | null> =>
        shardFor(part, layout).isCluster
          ? finalReply(replies[n]!, part, lane, isAsking)
          : replies[n]!;
      const finals = await Promise.all(plan.parts.map(judge));
      if (finals.length > 1 || finals[0] !== null) {
        return replyOf(
          plan,
          await this.finish(
            plan,
            layout,
            finals.map((it) => it ?? LOAN_BROKEN),
          ),
        );
      }
      const failure = await detour.follow(replies[0]!);
      if (failure !== null) return failure;
    }
  }

  /** Runs the parts whose reply is LOAN_BROKEN. `planned` is the layout that the plan was made for. */
  async finish(plan: Plan, planned: Layout, replies: readonly Buffer[]): Promise<Buffer[]> {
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
    const newcomers = this.scope.layout.shards.filter((it) => !planned.shards.includes(it));
    if (whenHalfRun === 'finish' && replies.includes(LOAN_BROKEN))
      await Promise.all(newcomers.map((shard) => this.onShard(shard, parts[0]!)));
    return finished;
  }

  /** A block from MULTI to EXEC. */
  async transaction(request: Request): Promise<Buffer> {
    const { client, scope } = this;
    const frame = request.bytes.subarray(request.start, request.end);
    for (const detour = new Detour(scope, client.caller.origin, this.redirectedAt); ;) {
      const current = await awaitKeys(frame, client.caller, scope);
      if (Buffer.isBuffer(current)) return current;
      if (current !== scope.layout) continue;
      const { layout } = detour;
      const homes = homesOf(frame, { ...scope, layout });
      if (homes === null || homes.size > 1) return abortedBy(crossSlotInTransaction(layout, false));
      // It is one shard's share of a command for all of them, and they are no longer the same.
      if (homes.size === 0 && request.keyHash === ANY_KEY) return NOT_RUN;
      const [shard = null] = homes.values();
      const access = request.access as Part['access'];
      const whole = { shard, frame, access, keyHashes: keyHashesOf(request) };
      const reply = await this.send(whole, layout, detour, request.preamble);
      if (reply === LOAN_BROKEN) continue;
      const outcome = redirectIn(reply) === null ? reply : await detour.follow(reply);
      if (outcome !== null) return outcome;
    }
  }

  /** Null when the shard has left the fleet. */
  private async onShard(shard: Shard, part: Part): Promise<Buffer | null> {
    for (;;) {
      const { layout } = this.scope;
      const place = layout.shards.indexOf(shard);
      const reply = place === -1 ? null : await this.send({ ...part, shard: place }, layout);
      if (reply !== LOAN_BROKEN) return reply;
    }
  }

  private async sendInRounds(
    { parts, onSend }: Plan,
    layout: Layout,
    detour: Detour,
  ): Promise<Buffer[]> {
    onSend?.();
    const replies: Buffer[] = [];
    for (const isLate of [false, true]) {
      const round = parts.filter((part) => (part.isLate ?? false) === isLate);
      replies.push(...(await Promise.all(round.map((part) => this.send(part, layout, detour)))));
    }
    return replies;
  }

  private async send(part: Part, layout: Layout, detour?: Detour, preamble = 0): Promise<Buffer> {
    const { caller: own } = this.client;
    const caller = own.derive(own.lane, layout.version);
    caller.needsMaster = true;
    caller.preludes = this.preludes;
    const reply = await exchange(shardFor(part, layout), (sink) => {
      const request = Object.assign(requestFor(part, sink, caller), { preamble });
      return detour?.prepare(request) ?? request;
    });
    own.writtenShards |= caller.writtenShards;
    return reply;
  }
}

export const isInMove: Barrier = (_args, _client, { layout }) => layout.arrivals !== null;

/** The handler of a command whose plan has late parts during a move. */
export const followPlanInRounds: Handler = (command, args, client, scope) =>
  scope.layout.arrivals === null
    ? followPlan(command, args, client, scope)
    : new Afresh(client, scope).command(args.frame).then((reply) => client.reply(reply));
