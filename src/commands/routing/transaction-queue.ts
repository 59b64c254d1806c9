// The queue of commands between MULTI and EXEC. Nothing of a transaction is sent to a shard before
// its EXEC.

import type { Args } from '../../resp/args.js';
import { error, simple } from '../../resp/encode.js';
import { argsOf } from '../../resp/request-scanner.js';
import { abortedBy } from '../../shard/errors.js';
import type { Client, Command, ProxyContext, Transaction } from './context.js';
import { crossSlotInTransaction, keysInRequests } from './cross-slot.js';
import { atomicScopeOf } from './plan.js';
import { databaseIn } from './selected-database.js';

/** The bytes of memory that a queued command takes beside its frame. */
const OVERHEAD = 512;
const QUEUED = simple('QUEUED');
const ABORTED = error('EXECABORT Transaction discarded because of previous errors.');

/** The proxy runs a login after the shards have run the other commands, which would be in the wrong database. */
const LOGIN_IN_TRANSACTION = error(
  'ERR a login cannot be in a transaction, because auth.users gives some users a db of their own',
);

function isLogin({ entry: { name } }: Command, args: Args): boolean {
  const isAuth = (word: Buffer): boolean => word.toString('latin1', 0, 5).toLowerCase() === 'auth';
  return name === 'auth' || (name === 'hello' && args.rest(2).some(isAuth));
}

export function endTransaction(client: Client): void {
  client.transaction = null;
  client.watch?.end();
}

/**
 * Replies with an error. Inside a transaction this also makes the later EXEC fail, and if the
 * refused command is EXEC itself, the transaction is discarded.
 */
export function refuse(args: Args, client: Client, reply: Buffer): void {
  if (args.word(0) === 'exec') {
    endTransaction(client);
    return client.reply(abortedBy(reply));
  }
  if (client.transaction !== null) markAborted(client.transaction, reply);
  client.reply(reply);
}

function markAborted(transaction: Transaction, reply: Buffer): void {
  const isCrossSlot = reply.toString('latin1', 1, 10) === 'CROSSSLOT';
  transaction.abort ??= isCrossSlot ? abortedBy(reply) : ABORTED;
}

/** Adds a command to the queue and returns null, or returns the error if it cannot be queued. */
function add(command: Command, args: Args, client: Client, proxy: ProxyContext): Buffer | null {
  const transaction = client.transaction!;
  if (command.entry.flags.includes('no_multi')) {
    return error('ERR Command not allowed inside a transaction');
  }
  if (isLogin(command, args) && proxy.users.hasOwnDatabases) return LOGIN_IN_TRANSACTION;
  const { requestBytes } = proxy.settings.limits;
  const queuedBytes = transaction.bytes - OVERHEAD * transaction.queue.length;
  if (queuedBytes + args.end - args.start > requestBytes) {
    return error(`ERR the transaction is larger than limits.requestBytes (${requestBytes})`);
  }
  const plan = command.plan?.(command, args, client, proxy, transaction.db) ?? null;
  if (Buffer.isBuffer(plan)) return plan;
  if (plan?.parts.some(({ isSecondRound }) => isSecondRound)) {
    return error(
      `ERR '${command.entry.name}' cannot be in a transaction while a reshard is moving keys`,
    );
  }

  const { shardByScope } = transaction;
  for (const part of plan?.parts ?? [])
    if (part.shard !== null) shardByScope.set(atomicScopeOf(part), part.shard);
  transaction.hasKeys ||= plan !== null && command.hasKeys;
  transaction.hasPartWithoutSlot ||=
    plan !== null && plan.parts.some(({ shard, slot }) => shard !== null && slot === undefined);
  // In a cluster a transaction is split by slot. A command for a whole node would go into a
  // separate transaction, and would lose its order among the commands for that node's slots.
  const isOrdered = !proxy.router.isCluster || !transaction.hasPartWithoutSlot;
  // A transaction without keys may always be split. Its commands for all shards are not atomic
  // across shards outside a transaction either.
  const { crossShard } = client.listener.transactions ?? proxy.settings.transactions;
  const maySplit =
    client.watch === null && ((crossShard === 'split' && isOrdered) || !transaction.hasKeys);
  if (shardByScope.size > 1 && !maySplit) {
    for (const scope of [...shardByScope.keys()].slice(1)) shardByScope.delete(scope);
    // The first few commands are enough for the advice, and this may be said for each of very many.
    const earlier = transaction.queue.slice(0, 8).map(({ frame }) => argsOf(frame));
    const keys = [
      ...(client.watch?.sampleKeys ?? []),
      ...keysInRequests([...earlier, args], proxy.catalog.table),
    ];
    return crossSlotInTransaction(
      proxy.router,
      { keys, db: transaction.db },
      client.watch !== null,
    );
  }
  const selected = command.entry.name === 'select' ? databaseIn(args, client, proxy) : null;
  if (typeof selected === 'number') transaction.db = selected;
  transaction.isMixed ||= plan === null || plan.parts.length > 1 || plan.merge !== undefined;
  transaction.bytes += args.end - args.start + OVERHEAD;
  transaction.queue.push({ command, frame: args.frame, plan });
  return null;
}

export function enqueue(command: Command, args: Args, client: Client, proxy: ProxyContext): void {
  const refusal = add(command, args, client, proxy);
  if (refusal === null) return client.reply(QUEUED);
  proxy.ownErrors.noteRejection(command.entry.name);
  refuse(args, client, refusal);
}

export function beginTransaction(client: Client): Transaction {
  const { watch } = client;
  const shardByScope = new Map(
    watch === null || watch.isInvalid
      ? []
      : [[atomicScopeOf(watch.location), watch.location.shard]],
  );
  client.transaction = {
    db: client.caller.profile.db,
    queue: [],
    bytes: 0,
    shardByScope,
    hasKeys: false,
    hasPartWithoutSlot: false,
    isMixed: false,
    abort: null,
  };
  return client.transaction;
}

/** Plans the queue again, for a layout that has changed since MULTI. */
export function replan(client: Client, proxy: ProxyContext): void {
  const { queue, abort } = client.transaction!;
  const transaction = Object.assign(beginTransaction(client), { abort });
  for (const { command, frame } of queue) {
    const refusal = add(command, argsOf(frame), client, proxy);
    if (refusal !== null) transaction.abort ??= abortedBy(refusal);
  }
}
