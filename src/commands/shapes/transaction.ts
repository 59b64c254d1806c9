// MULTI, EXEC and DISCARD. The proxy queues the commands, and sends them to their shard as one block.

import type { Args } from '../../resp/args.js';
import { arrayHeader, command as encode, error, OK, simple } from '../../resp/encode.js';
import type { Client, Command, Handler, Scope, Transaction } from '../client.js';
import { crossSlot, unsupported } from '../errors.js';
import { targetOf, type Target } from '../target.js';
import { requestFor, shardFor } from './keyed.js';

const QUEUED = simple('QUEUED');
const MULTI = encode(['MULTI']);
const EXEC = encode(['EXEC']);
const ABORTED = error('EXECABORT Transaction discarded because of previous errors.');

/** Replies with an error that, inside a transaction, also dooms it. */
export function refuse(client: Client, reply: Buffer): void {
  if (client.transaction !== null) client.transaction.abort ??= ABORTED;
  client.reply(reply);
}

/** Redis answers an EXEC that it rejects by discarding the transaction. */
export function abortAtExec(client: Client, reply: Buffer): void {
  client.transaction = null;
  const cause = reply.toString('latin1', 1, reply.length - 2).replace(/^ERR /, '');
  client.reply(error(`EXECABORT Transaction discarded because of: ${cause}`, 'latin1'));
}

function widen(transaction: Transaction, { shard, keyHashes, access }: Target): void {
  transaction.shard ??= shard;
  if (keyHashes === null) transaction.keyHashes = null;
  else for (const hash of keyHashes) transaction.keyHashes?.push(hash);
  if (access === 'opaque-write' || (access === 'write' && transaction.access === 'master-read')) {
    transaction.access = access;
  }
}

export function enqueue(command: Command, args: Args, client: Client, scope: Scope): void {
  const transaction = client.transaction!;
  if (command.inTransaction === 'refuse') {
    return refuse(client, unsupported(command.entry.name, 'it cannot be part of a transaction'));
  }
  const target = targetOf(command, args, scope);
  if (Buffer.isBuffer(target)) return refuse(client, target);
  if (target.shard !== null && target.shard !== (transaction.shard ?? target.shard)) {
    return refuse(client, crossSlot(scope.layout.hashTags));
  }
  widen(transaction, target);
  transaction.frames.push(args.bytes.subarray(args.start, args.end));
  client.reply(QUEUED);
}

export const multi: Handler = (_command, _args, client) => {
  if (client.transaction !== null) return client.reply(error('ERR MULTI calls can not be nested'));
  client.transaction = {
    frames: [],
    shard: null,
    keyHashes: [],
    access: 'master-read',
    abort: null,
  };
  client.reply(OK);
};

export const discard: Handler = (_command, _args, client) => {
  client.reply(client.transaction === null ? error('ERR DISCARD without MULTI') : OK);
  client.transaction = null;
};

export const exec: Handler = (_command, _args, client, { layout }) => {
  const { transaction } = client;
  client.transaction = null;
  if (transaction === null) return client.reply(error('ERR EXEC without MULTI'));
  const { frames, abort } = transaction;
  if (abort !== null || frames.length === 0) return client.reply(abort ?? arrayHeader(0));
  const request = requestFor(transaction, client, Buffer.concat([MULTI, ...frames, EXEC]));
  request.preamble = 1 + frames.length;
  client.expect(request);
  shardFor(transaction, layout).submit(request);
};
