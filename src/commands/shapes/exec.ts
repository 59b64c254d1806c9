// EXEC: sends each shard its commands as one block, and puts the reply together.

import { ARRAY } from '../../resp/bytes.js';
import { arrayHeader, command as encode, error, nilArray } from '../../resp/encode.js';
import { elementsOf } from '../../resp/reply-scanner.js';
import { argsOf } from '../../resp/request-scanner.js';
import { exchange } from '../../shard/ask.js';
import { abortedBy } from '../../shard/errors.js';
import { LOAN_BROKEN } from '../../shard/lane.js';
import type { ReplySink, Request } from '../../shard/request.js';
import type { Client } from '../client.js';
import type { Barrier, Handler } from '../command.js';
import { crossSlotInTransaction } from '../errors.js';
import { failureOf, isError, replyOf, requestFor, shardFor, type Part } from '../plan.js';
import type { Scope } from '../scope.js';
import { databaseIn } from './connection.js';
import { showToMonitors } from './monitor.js';
import { endTransaction, type Transaction } from './transaction.js';

const MULTI = encode(['MULTI']);
const EXEC = encode(['EXEC']);

/** One shard's share of a transaction. */
interface Block {
  readonly whole: Part;
  /** What is between its MULTI and its EXEC. */
  readonly parts: readonly Part[];
}

function selecting(db: number): Part {
  return { shard: null, frame: encode(['SELECT', db]), access: 'master-read', keyHashes: [] };
}

function blockOf(shard: number | null, parts: readonly Part[]): Block {
  const has = (access: Part['access']): boolean => parts.some((part) => part.access === access);
  const whole: Part = {
    shard,
    frame: Buffer.concat([MULTI, ...parts.map(({ frame }) => frame), EXEC]),
    access: (['opaque-write', 'write', 'publish'] as const).find(has) ?? 'master-read',
    keyHashes: parts.some(({ keyHashes }) => keyHashes === null)
      ? null
      : parts.flatMap(({ keyHashes }) => keyHashes!),
    preludes: parts.flatMap(({ preludes }) => preludes ?? []),
  };
  return { whole, parts };
}

function blocksOf({ queue, shards }: Transaction, client: Client, scope: Scope): Block[] {
  const [first = null] = shards;
  const byShard = new Map([first, ...shards].map((shard) => [shard, [] as Part[]]));
  const { db: ownDb } = client.caller.lane;
  let db = ownDb;
  const select = (wanted: number): void => {
    if (wanted !== db) for (const parts of byShard.values()) parts.push(selecting(wanted));
    db = wanted;
  };
  for (const { command, frame, plan } of queue) {
    for (const part of plan?.parts ?? []) byShard.get(part.shard ?? first)!.push(part);
    const wanted = command.entry.name === 'select' ? databaseIn(argsOf(frame), scope) : null;
    if (typeof wanted === 'number') select(wanted);
  }
  // The link is shared, so it goes back to its own database within the block.
  select(ownDb);
  return [...byShard].map(([shard, parts]) => blockOf(shard, parts));
}

function requestOf({ whole, parts }: Block, sink: ReplySink, client: Client): Request {
  const request = requestFor(whole, sink, client.caller);
  request.preamble = 1 + parts.length;
  return request;
}

async function sendBlocks(blocks: Block[], client: Client, { layout }: Scope): Promise<Buffer[]> {
  const { watch } = client;
  if (watch === null) {
    return Promise.all(
      blocks.map((block) =>
        exchange(shardFor(block.whole, layout), (sink) => requestOf(block, sink, client)),
      ),
    );
  }
  const { whole, parts } = blocks[0]!;
  const reply = watch.isSpoilt ? LOAN_BROKEN : await watch.send(whole, 1 + parts.length);
  watch.end();
  // The borrowed link tracks nothing, so whatever the client has just read must not stay cached.
  client.tracking?.invalidateAll();
  return [reply === LOAN_BROKEN ? nilArray(client.protocol) : reply];
}

/** The proxy's own commands run after the shards' have, and each gives its element of the reply. */
async function execPiecewise(
  transaction: Transaction,
  client: Client,
  scope: Scope,
): Promise<void> {
  const blocks = blocksOf(transaction, client, scope);
  const needsShard = client.watch !== null || transaction.queue.some(({ plan }) => plan !== null);
  const replies = needsShard ? await sendBlocks(blocks, client, scope) : [];
  if (replies.some(isError)) {
    return client.reply(
      failureOf(
        blocks.map(({ whole }) => whole),
        replies,
      ),
    );
  }
  const unrun = replies.find(
    (reply) => reply[0] !== ARRAY || reply.toString('latin1', 1, 2) === '-',
  );
  if (unrun !== undefined) return client.reply(unrun);

  const replyTo = new Map<Part, Buffer>();
  replies.forEach((reply, n) =>
    elementsOf(reply).forEach((element, at) => replyTo.set(blocks[n]!.parts[at]!, element)),
  );
  client.reply(arrayHeader(transaction.queue.length));
  client.isExecuting = true;
  for (const { command, frame, plan } of transaction.queue) {
    if (plan === null) await command.handle(command, argsOf(frame), client, scope);
    else
      client.reply(
        replyOf(
          plan,
          plan.parts.map((part) => replyTo.get(part)!),
        ),
      );
  }
  client.isExecuting = false;
}

function isPiecewise({ transaction, watch }: Client): boolean {
  return (
    transaction !== null && (transaction.isMixed || transaction.shards.size > 1 || watch !== null)
  );
}

export const execWaits: Barrier = (_args, client) => isPiecewise(client);

export const exec: Handler = (own, args, client, scope) => {
  const { transaction, watch } = client;
  if (transaction === null) return client.reply(error('ERR EXEC without MULTI'));
  const abort = watch?.isCrossShard
    ? abortedBy(crossSlotInTransaction(scope.layout.hashTags, true))
    : transaction.abort;
  if (abort !== null) {
    endTransaction(client);
    return client.reply(abort);
  }
  const needsPieces = isPiecewise(client);
  client.transaction = null;
  if (scope.monitors.size > 0) {
    for (const { command, frame } of [...transaction.queue, { command: own, frame: args.frame }]) {
      showToMonitors(command, argsOf(frame), client, scope);
    }
  }
  if (needsPieces) return execPiecewise(transaction, client, scope);
  if (transaction.queue.length === 0) return client.reply(arrayHeader(0));
  const block = blocksOf(transaction, client, scope)[0]!;
  const request = requestOf(block, client, client);
  client.expect(request);
  shardFor(block.whole, scope.layout).submit(request);
};
