// MULTI and DISCARD, and the queue between them. No shard hears of a transaction before its EXEC.

import type { Args } from '../../resp/args.js';
import { error, OK, simple } from '../../resp/encode.js';
import { abortedBy } from '../../shard/errors.js';
import type { Client } from '../client.js';
import type { Command, Handler } from '../command.js';
import { crossSlotInTransaction } from '../errors.js';
import type { Plan } from '../plan.js';
import type { Scope } from '../scope.js';

export interface Queued {
  readonly command: Command;
  readonly frame: Buffer;
  /** Null for a command that the proxy answers. */
  readonly plan: Plan | null;
}

export interface Transaction {
  readonly queue: Queued[];
  /** What the queue takes in memory. */
  bytes: number;
  /** The shards that its commands name. */
  readonly shards: Set<number>;
  hasKeys: boolean;
  /** It holds a command that the proxy answers, or whose reply the proxy puts together. */
  isMixed: boolean;
  /** The reply that EXEC will give, once a command has been refused. */
  abort: Buffer | null;
}

/** What a queued command takes beside its frame. */
const OVERHEAD = 512;
const QUEUED = simple('QUEUED');
const ABORTED = error('EXECABORT Transaction discarded because of previous errors.');

export function endTransaction(client: Client): void {
  client.transaction = null;
  client.watch?.end();
}

/** Replies with an error that, inside a transaction, also dooms it. A refused EXEC discards it. */
export function refuse(args: Args, client: Client, reply: Buffer): void {
  if (args.word(0) === 'exec') {
    endTransaction(client);
    return client.reply(abortedBy(reply));
  }
  if (client.transaction !== null) {
    const isCrossSlot = reply.toString('latin1', 1, 10) === 'CROSSSLOT';
    client.transaction.abort ??= isCrossSlot ? abortedBy(reply) : ABORTED;
  }
  client.reply(reply);
}

export function enqueue(command: Command, args: Args, client: Client, scope: Scope): void {
  const transaction = client.transaction!;
  if (command.entry.flags.includes('no_multi')) {
    return refuse(args, client, error('ERR Command not allowed inside a transaction'));
  }
  const { requestBytes } = scope.settings.limits;
  if (
    transaction.bytes - OVERHEAD * transaction.queue.length + args.end - args.start >
    requestBytes
  ) {
    return refuse(
      args,
      client,
      error(`ERR the transaction is larger than limits.requestBytes (${requestBytes})`),
    );
  }
  const plan = command.plan?.(command, args, client, scope) ?? null;
  if (Buffer.isBuffer(plan)) return refuse(args, client, plan);

  const { shards } = transaction;
  for (const { shard } of plan?.parts ?? []) if (shard !== null) shards.add(shard);
  transaction.hasKeys ||= plan !== null && command.entry.keySpecs?.length !== 0;
  // Commands over all shards are no more atomic on their own, so alone they promise nothing.
  const maySplit =
    client.watch === null &&
    (scope.settings.transactions.crossShard === 'split' || !transaction.hasKeys);
  if (shards.size > 1 && !maySplit) {
    const reply = crossSlotInTransaction(scope.layout.hashTags, client.watch !== null);
    for (const shard of [...shards].slice(1)) shards.delete(shard);
    return refuse(args, client, reply);
  }
  transaction.isMixed ||= plan === null || plan.parts.length > 1 || plan.merge !== undefined;
  transaction.bytes += args.end - args.start + OVERHEAD;
  transaction.queue.push({ command, frame: args.frame, plan });
  client.reply(QUEUED);
}

export const multi: Handler = (_command, _args, client) => {
  if (client.transaction !== null) return client.reply(error('ERR MULTI calls can not be nested'));
  const shards = new Set(client.watch === null ? [] : [client.watch.shardIndex]);
  client.transaction = { queue: [], bytes: 0, shards, hasKeys: false, isMixed: false, abort: null };
  client.reply(OK);
};

export const discard: Handler = (_command, _args, client) => {
  if (client.transaction === null) return client.reply(error('ERR DISCARD without MULTI'));
  endTransaction(client);
  client.reply(OK);
};
