// WATCH and UNWATCH. Watched keys live on a borrowed link, so losing it fails the transaction.

import { error, OK } from '../../resp/encode.js';
import { exchange } from '../../shard/ask.js';
import { Loan, LOAN_BROKEN } from '../../shard/lane.js';
import { Caller, type Prelude } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../client.js';
import type { Handler } from '../command.js';
import { crossSlot } from '../errors.js';
import { isError, requestFor, type Part } from '../plan.js';
import { homeOf, type Scope } from '../scope.js';
import { partOf } from '../target.js';

export class Watch {
  /** A WATCH named keys of several shards, which dooms the transaction. */
  isCrossShard = false;
  /** A WATCH failed, so nobody knows whether its keys have changed. */
  isSpoilt = false;
  private readonly loan: Loan;
  private readonly caller: Caller;
  private readonly shard: Shard;

  constructor(
    private readonly client: Client,
    readonly shardIndex: number,
    private readonly scope: Scope,
  ) {
    const { id, lane } = client.caller;
    scope.borrowing.count++;
    this.shard = scope.layout.shards[shardIndex]!;
    this.loan = new Loan(lane.protocol, lane.db, 0);
    this.caller = new Caller(id, this.loan, client.caller.epoch);
    // A replica could show a value from before the WATCH, and EXEC would not notice.
    client.caller.needsMaster = true;
  }

  /** Resolves with LOAN_BROKEN when the link has been lost. */
  async send(part: Part, preamble = 0): Promise<Buffer> {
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
    const reply = await exchange(this.shard, (sink) =>
      Object.assign(requestFor(part, sink, caller), { preamble }),
    );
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
  const first = homeOf(args, 1, layout);
  const refusal = client.watch === null ? scope.borrowing.refusalOf(1) : null;
  const watch = (client.watch ??= new Watch(client, first, scope));
  if (refusal !== null || watch.isSpoilt) {
    // A client that has pipelined its transaction does not wait for this error.
    watch.isSpoilt = true;
    return client.reply(refusal ?? OK);
  }
  const part = partOf(command, args, scope);
  if (Buffer.isBuffer(part) || part.shard !== watch.shardIndex) {
    watch.isCrossShard = true;
    return client.reply(crossSlot(layout.hashTags));
  }
  const reply = await watch.send({ ...part, access: 'master-read' });
  watch.isSpoilt ||= isError(reply);
  client.reply(reply === LOAN_BROKEN ? OK : reply);
};

export const unwatch: Handler = (_command, _args, client) => {
  client.watch?.end();
  client.reply(OK);
};
