// WATCH and UNWATCH. Watched keys live on a borrowed link, so losing it fails the transaction.

import type { Args } from '../../resp/args.js';
import { error, OK } from '../../resp/encode.js';
import { exchange } from '../../shard/ask.js';
import { Loan, LOAN_BROKEN } from '../../shard/lane.js';
import { redirectIn } from '../../shard/link/redirect.js';
import type { Caller, Prelude } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../client.js';
import { Detour, withAsking } from '../cluster/detour.js';
import type { Handler } from '../command.js';
import { crossSlot } from '../errors.js';
import { isError, requestFor, unitOf, type Part } from '../plan.js';
import { homeOf, slotAt, type Scope } from '../scope.js';
import { partOf } from '../target.js';

export class Watch {
  /** A WATCH named keys of several shards, which dooms the transaction. */
  isCrossShard = false;
  /** A WATCH failed, so nobody knows whether its keys have changed. */
  isSpoilt = false;
  readonly epoch: number;
  /** In a cluster these go into the transaction, so that it runs only where the watched keys are. */
  readonly guards: Part[] = [];
  private loan!: Loan;
  private caller!: Caller;
  private shard!: Shard;
  private isAsking = false;

  /** `home` is that of the first key. */
  constructor(
    private readonly client: Client,
    readonly home: Pick<Part, 'slot'> & { readonly shard: number },
    private readonly scope: Scope,
  ) {
    scope.borrowing.count++;
    this.epoch = scope.layout.epoch;
    this.borrow(scope.layout.shards[home.shard]!);
    // A replica could show a value from before the WATCH, and EXEC would not notice.
    client.caller.needsMaster = true;
  }

  /** Resolves with the reply to WATCH. Only a watch that has no key yet can follow a redirect. */
  async add(part: Part, args: Args): Promise<Buffer> {
    const { scope, guards } = this;
    const detour = new Detour(scope, this.client.caller.origin);
    let reply = await this.exchange(part, 0);
    while (guards.length === 0 && redirectIn(reply) !== null) {
      const failure = await detour.follow(reply);
      if (failure !== null || this.client.watch !== this) return failure ?? LOAN_BROKEN;
      this.shard.endLoan(this.loan);
      const { layout, isAsking } = detour;
      this.borrow(layout.shards[homeOf(args, 1, layout)]!);
      this.isAsking = isAsking;
      reply = await this.exchange(part, 0);
    }
    if (this.shard.isCluster) guards.push({ ...part, frame: args.replacing(0, 'EXISTS') });
    return redirectIn(reply) === null ? reply : LOAN_BROKEN;
  }

  /** Resolves with LOAN_BROKEN when the link has been lost, or the keys have left its node. */
  async run(transaction: Part, preamble: number): Promise<Buffer> {
    const reply = this.isSpoilt ? LOAN_BROKEN : await this.exchange(transaction, preamble);
    return redirectIn(reply) === null ? reply : LOAN_BROKEN;
  }

  private borrow(shard: Shard): void {
    const { lane } = this.client.caller;
    this.shard = shard;
    this.loan = new Loan(lane.protocol, lane.db, 0);
    this.caller = this.client.caller.derive(this.loan);
  }

  private async exchange(part: Part, preamble: number): Promise<Buffer> {
    const { client, loan, caller } = this;
    const { protocol, db } = client.caller.lane;
    loan.isAltered ||= protocol !== loan.protocol || db !== loan.db;
    const setup = loan.isAltered
      ? [
          ['HELLO', protocol],
          ['SELECT', db],
        ]
      : [];
    caller.preludes = setup.map((words): Prelude => ({ words, isOnce: false }));
    const reply = await exchange(this.shard, (sink) => {
      const request = Object.assign(requestFor(part, sink, caller), { preamble });
      return this.isAsking ? withAsking(request) : request;
    });
    client.caller.writtenShards |= caller.writtenShards;
    return reply;
  }

  end(): void {
    const { client } = this;
    if (client.watch !== this) return;
    this.scope.borrowing.count--;
    this.shard.endLoan(this.loan);
    client.watch = null;
    client.caller.needsMaster = client.tracking !== null;
  }
}

export const watch: Handler = async (command, args, client, scope) => {
  if (client.transaction !== null) {
    return client.reply(error('ERR WATCH inside MULTI is not allowed'));
  }
  const { layout } = scope;
  const first = { shard: homeOf(args, 1, layout), slot: slotAt(args, 1, layout) };
  const refusal = client.watch === null ? scope.borrowing.refusalOf(1) : null;
  const watch = (client.watch ??= new Watch(client, first, scope));
  if (refusal !== null || watch.isSpoilt) {
    // A client that has pipelined its transaction does not wait for this error.
    watch.isSpoilt = true;
    return client.reply(refusal ?? OK);
  }
  const part = partOf(command, args, scope);
  if (Buffer.isBuffer(part) || unitOf(part) !== unitOf(watch.home)) {
    watch.isCrossShard = true;
    return client.reply(crossSlot(layout));
  }
  const reply = await watch.add({ ...part, access: 'master-read' }, args);
  watch.isSpoilt ||= isError(reply);
  client.reply(reply === LOAN_BROKEN ? OK : reply);
};

export const unwatch: Handler = (_command, _args, client) => {
  client.watch?.end();
  client.reply(OK);
};
