// EXEC, which sends each shard its queued commands as one transaction, and puts the reply together.

import { ARRAY, isNil } from '../../resp/bytes.js';
import { arrayHeader, command as encode, error, nilArray } from '../../resp/encode.js';
import { elementsOf } from '../../resp/reply-scanner.js';
import { argsOf } from '../../resp/request-scanner.js';
import { abortedBy } from '../../shard/errors.js';
import type { ReplySink, Request } from '../../shard/request.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { replyOrError } from '../../shard/send-result.js';
import type {
  Barrier,
  Client,
  Command,
  Handler,
  ProxyContext,
  Transaction,
} from '../routing/context.js';
import { crossSlotInTransaction } from '../routing/cross-slot.js';
import {
  atomicScopeOf,
  failureOf,
  isError,
  replyOf,
  requestFor,
  shardFor,
  toAnyShard,
  type Part,
} from '../routing/plan.js';
import { databaseIn } from '../routing/selected-database.js';
import { endTransaction } from '../routing/transaction-queue.js';
import { showToMonitors } from './monitor.js';

const MULTI = encode(['MULTI']);
const EXEC = encode(['EXEC']);

/** The transaction that one shard, or one slot of a cluster, is sent. */
interface ShardTransaction {
  readonly whole: Part;
  /** The commands between this transaction's MULTI and its EXEC. */
  readonly parts: readonly Part[];
}

function shardTransactionOf(shard: number | null, parts: readonly Part[]): ShardTransaction {
  const has = (access: Part['access']): boolean => parts.some((part) => part.access === access);
  const whole: Part = {
    shard,
    frame: Buffer.concat([MULTI, ...parts.map(({ frame }) => frame), EXEC]),
    access: (['opaque-write', 'write', 'publish'] as const).find(has) ?? 'master-read',
    keyHashes: parts.some(({ keyHashes }) => keyHashes === null)
      ? null
      : parts.flatMap(({ keyHashes }) => keyHashes!),
    leadingCommands: parts.flatMap(({ leadingCommands }) => leadingCommands ?? []),
  };
  return { whole, parts };
}

function shardTransactionsOf(
  { queue, shardByScope }: Transaction,
  client: Client,
  proxy: ProxyContext,
): ShardTransaction[] {
  const [first = null] = shardByScope.keys();
  const partsByScope = new Map(
    [first, ...shardByScope.keys()].map((scope) => [scope, [] as Part[]]),
  );
  partsByScope.get(first)!.push(...(client.watch?.keyChecks ?? []));
  const { db, protocol } = client.caller.profile;
  const state = { SELECT: db, HELLO: protocol as number };
  const set = (name: keyof typeof state, value: number | Buffer): void => {
    if (typeof value !== 'number' || value === state[name]) return;
    for (const parts of partsByScope.values()) parts.push(toAnyShard(encode([name, value])));
    state[name] = value;
  };
  for (const { command, frame, plan } of queue) {
    plan?.onSend?.();
    for (const part of plan?.parts ?? [])
      partsByScope.get(atomicScopeOf(part) ?? first)!.push(part);
    const { name } = command.entry;
    if (name === 'select') set('SELECT', databaseIn(argsOf(frame), client, proxy));
    if (name !== 'hello') continue;
    const args = argsOf(frame);
    if (args.count > 1 && /^[23]$/.test(args.text(1))) set('HELLO', args.integer(1));
  }
  // The link is shared, so the transaction must restore its database and protocol before it ends.
  set('SELECT', db);
  set('HELLO', protocol);
  return [...partsByScope].map(([scope, parts]) =>
    shardTransactionOf(shardByScope.get(scope) ?? null, parts),
  );
}

/** True for the request that carries a client's whole transaction to a shard. */
export function isTransaction({ bytes, start, end }: Request): boolean {
  return bytes.subarray(start, Math.min(end, start + MULTI.length)).equals(MULTI);
}

function requestOf({ whole, parts }: ShardTransaction, sink: ReplySink, client: Client): Request {
  const request = requestFor(whole, sink, client.caller);
  request.skippedReplies = 1 + parts.length;
  return request;
}

async function sendShardTransactions(
  shardTransactions: ShardTransaction[],
  client: Client,
  { router }: ProxyContext,
): Promise<Buffer[]> {
  const { watch } = client;
  if (watch === null) {
    return Promise.all(
      shardTransactions.map((shardTransaction) =>
        sendAndAwait(shardFor(shardTransaction.whole, router), (sink) =>
          requestOf(shardTransaction, sink, client),
        ).then(replyOrError),
      ),
    );
  }
  const { whole, parts } = shardTransactions[0]!;
  const reply = await watch.run(whole, 1 + parts.length);
  watch.end();
  // The dedicated link has no tracking, so whatever the client has just read must not stay cached.
  client.tracking?.invalidateAll();
  return [reply ?? nilArray(client.protocol)];
}

/**
 * Runs a transaction whose reply the proxy builds element by element. The commands that the proxy
 * answers itself run after the shards have answered.
 */
async function execPiecewise(
  transaction: Transaction,
  client: Client,
  proxy: ProxyContext,
): Promise<void> {
  const shardTransactions = shardTransactionsOf(transaction, client, proxy);
  const needsShard = client.watch !== null || transaction.queue.some(({ plan }) => plan !== null);
  const replies = needsShard ? await sendShardTransactions(shardTransactions, client, proxy) : [];
  if (replies.some(isError)) {
    return client.reply(
      failureOf(
        shardTransactions.map(({ whole }) => whole),
        replies,
      ),
    );
  }
  const unrun = replies.find((reply) => reply[0] !== ARRAY || isNil(reply, 0));
  if (unrun !== undefined) return client.reply(unrun);

  const replyTo = new Map<Part, Buffer>();
  replies.forEach((reply, n) =>
    elementsOf(reply).forEach((element, at) =>
      replyTo.set(shardTransactions[n]!.parts[at]!, element),
    ),
  );
  client.reply(arrayHeader(transaction.queue.length));
  client.isExecuting = true;
  for (const { command, frame, plan } of transaction.queue) {
    if (proxy.monitors.size > 0) showToMonitors(command, argsOf(frame), client, proxy);
    if (plan === null) await command.handle(command, argsOf(frame), client, proxy);
    else
      client.reply(
        replyOf(
          plan,
          plan.parts.map((part) => replyTo.get(part)!),
        ),
      );
  }
  client.isExecuting = false;
  // An error among the elements belongs to its own command, and is no failure of EXEC.
  client.hasFailed = false;
}

function isPiecewise({ transaction, watch }: Client): boolean {
  return (
    transaction !== null &&
    (transaction.isMixed || transaction.shardByScope.size > 1 || watch !== null)
  );
}

export const execWaits: Barrier = (_args, client) => isPiecewise(client);

export const exec: Handler = (own, args, client, proxy) => {
  const { transaction, watch } = client;
  if (transaction === null) return client.reply(error('ERR EXEC without MULTI'));
  const abort = watch?.isCrossShard
    ? abortedBy(
        crossSlotInTransaction(
          proxy.router,
          { keys: watch.sampleKeys, db: client.caller.profile.db },
          true,
        ),
      )
    : transaction.abort;
  if (abort !== null) {
    endTransaction(client);
    if (proxy.monitors.size > 0) showToMonitors(own, args, client, proxy);
    return client.reply(abort);
  }
  const needsPieces = isPiecewise(client);
  client.transaction = null;
  const show = (command: Command, frame: Buffer): void => {
    if (proxy.monitors.size > 0) showToMonitors(command, argsOf(frame), client, proxy);
  };
  if (needsPieces)
    return execPiecewise(transaction, client, proxy).then(() => show(own, args.frame));
  for (const { command, frame } of transaction.queue) show(command, frame);
  show(own, args.frame);
  if (transaction.queue.length === 0) return client.reply(arrayHeader(0));
  const shardTransaction = shardTransactionsOf(transaction, client, proxy)[0]!;
  const request = requestOf(shardTransaction, client, client);
  client.expect(request);
  shardFor(shardTransaction.whole, proxy.router).submit(request);
};
