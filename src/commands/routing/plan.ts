// The Plan type and its functions. A plan lists the parts of a command that go to each shard, and
// says how their replies become one. The same plan serves the command alone and inside a
// transaction.

import type { Router } from '../../fleet/router.js';
import { ERROR } from '../../resp/bytes.js';
import { decodeReply, type ErrorReply } from '../../resp/decode.js';
import { error } from '../../resp/encode.js';
import {
  ANY_KEY,
  NO_KEY,
  Request,
  SEVERAL_KEYS,
  type Caller,
  type LeadingCommand,
  type ReplySink,
} from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { CommandSpec } from '../spec/command-spec.js';

export interface Part {
  /** The index of the part's shard, or null when the part names no key and needs no given shard. */
  readonly shard: number | null;
  /** In a cluster, the slot of the part's keys. */
  readonly slot?: number;
  readonly frame: Buffer;
  readonly access: CommandSpec['access'];
  /** The hashes of the part's keys, or null when it may touch keys that it does not name. */
  readonly keyHashes: readonly number[] | null;
  readonly leadingCommands?: readonly LeadingCommand[];
  /** True if the part is sent only after all parts without this flag have their replies. */
  readonly isSecondRound?: boolean;
}

export interface Plan {
  readonly parts: readonly Part[];
  /**
   * Merges the parts' replies, and is called only if none is an error. Without it, the client gets
   * the first part's reply.
   */
  readonly merge?: (replies: readonly Buffer[]) => Buffer;
  /**
   * Applies the command's effect on the proxy itself. It runs only when the command is sent,
   * because a discarded transaction must have no effect.
   */
  readonly onSend?: () => void;
  /**
   * Says what to do with a command for every shard if the layout changes after only some parts have
   * run. `repeat` sends the whole command again, and `finish` sends it to the shards that have not
   * run it. Without this setting, a read is repeated and a write gets INDOUBT.
   */
  readonly whenHalfRun?: 'repeat' | 'finish';
}

/** Makes the part for a command that names no key and changes no data. */
export function toAnyShard(frame: Buffer): Part {
  return { shard: null, frame, access: 'master-read', keyHashes: [] };
}

export function requestFor(part: Part, sink: ReplySink, caller: Caller): Request {
  const { access, keyHashes, frame, leadingCommands } = part;
  const keyHash = keyHashes === null ? ANY_KEY : keyHashes.length === 0 ? NO_KEY : SEVERAL_KEYS;
  const request = new Request(sink, caller, access, keyHash, frame, 0, frame.length);
  request.keyHashes = keyHashes;
  if (leadingCommands?.length)
    request.leadingCommands = [...leadingCommands, ...(request.leadingCommands ?? [])];
  return request;
}

/**
 * Gives the shard that a part goes to. A script without keys always runs on the same shard, since
 * it may keep state there.
 */
export function shardFor({ shard, keyHashes }: Part, router: Router): Shard {
  return shard !== null || keyHashes === null
    ? router.shards[shard ?? router.keylessScriptIndex]!
    : router.anyShard;
}

/**
 * Gives a number for the part's shard or, in a cluster, for its slot. Parts can run atomically
 * together only if they have the same number. A part that gets null can join any other.
 */
export function atomicScopeOf({ shard, slot }: Pick<Part, 'shard' | 'slot'>): number | null {
  return slot === undefined ? shard : -1 - slot;
}

export function isError(reply: Buffer): boolean {
  return reply[0] === ERROR;
}

/**
 * Picks the error for a command of which some parts failed. The client must never get a partial
 * result that looks complete, nor be told that a write did not run when some of it did.
 */
export function failureOf(parts: readonly Part[], replies: readonly Buffer[]): Buffer {
  const errors = replies.filter(isError);
  const doubt = errors.find((reply) => (decodeReply(reply) as ErrorReply).code === 'INDOUBT');
  if (doubt !== undefined) return doubt;
  const hasRun = parts.some(
    ({ access }, n) => (access.endsWith('write') || access === 'publish') && !isError(replies[n]!),
  );
  if (!hasRun) return errors[0]!;
  const { message } = decodeReply(errors[0]!) as ErrorReply;
  return error(`INDOUBT the write took effect on some shards only; one said: ${message}`);
}

export function replyOf({ parts, merge }: Plan, replies: readonly Buffer[]): Buffer {
  if (replies.some(isError)) return failureOf(parts, replies);
  try {
    return merge?.(replies) ?? replies[0]!;
  } catch (cause) {
    // This code runs while a shared link reads its replies. One unexpected reply must not throw
    // there, since that would affect the link's other clients.
    const code = parts.some(({ access }) => access.endsWith('write')) ? 'INDOUBT' : 'ERR';
    return error(`${code} a shard gave a reply that does not fit the command: ${String(cause)}`);
  }
}
