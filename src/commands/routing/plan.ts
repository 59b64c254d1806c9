// A plan says what a command sends to which shards, and how their replies become one. The same
// plan serves the command alone and inside a transaction.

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
  /** Null when any shard will do. */
  readonly shard: number | null;
  /** In a cluster, that of its keys. */
  readonly slot?: number;
  readonly frame: Buffer;
  readonly access: CommandSpec['access'];
  /** Null when it may touch keys that it does not name. */
  readonly keyHashes: readonly number[] | null;
  readonly leadingCommands?: readonly LeadingCommand[];
  /** It is sent once the parts before it, which are not late, have their replies. */
  readonly isLate?: boolean;
}

export interface Plan {
  readonly parts: readonly Part[];
  /** Gets the parts' replies, none of which is an error. Without it, the first is the reply. */
  readonly merge?: (replies: readonly Buffer[]) => Buffer;
  /** Its effect on the proxy, which a discarded transaction must not have. */
  readonly onSend?: () => void;
  /**
   * For a command to every shard, when the layout changes after some parts have run: all of it is sent
   * again, or the shards that have yet to get it do. Without this, a write is then in doubt.
   */
  readonly whenHalfRun?: 'repeat' | 'finish';
}

/** For a command that names no key and changes no data. */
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

/** A keyless script always runs on the first shard, since it may keep state there. */
export function shardFor({ shard, keyHashes }: Part, router: Router): Shard {
  return shard !== null || keyHashes === null ? router.shards[shard ?? 0]! : router.anyShard;
}

/** Parts can be atomic together only if this is the same for all. Null goes with any. */
export function unitOf({ shard, slot }: Pick<Part, 'shard' | 'slot'>): number | null {
  return slot === undefined ? shard : -1 - slot;
}

export function isError(reply: Buffer): boolean {
  return reply[0] === ERROR;
}

/** Never a partial result that looks whole, nor "did not run" for a write that partly did. */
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
    // This runs within a shared link's turn, which one odd reply must not end.
    const code = parts.some(({ access }) => access.endsWith('write')) ? 'INDOUBT' : 'ERR';
    return error(`${code} a shard gave a reply that does not fit the command: ${String(cause)}`);
  }
}
