// A plan says what a command sends to which shards, and how their replies become one. The same
// plan serves the command alone and inside a transaction.

import type { Args } from '../../resp/args.js';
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
import type { Client } from './context.js';
import type { Command, Handler } from '../command.js';
import { anyShard, type Router, type ProxyContext } from '../scope.js';

export interface Part {
  /** Null when any shard will do. */
  readonly shard: number | null;
  /** In a cluster, that of its keys. */
  readonly slot?: number;
  readonly frame: Buffer;
  readonly access: Command['access'];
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

/** Returns the plan, or the error to reply with. */
export type Planner = (
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
) => Plan | Buffer;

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
  return shard !== null || keyHashes === null ? router.shards[shard ?? 0]! : anyShard(router);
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

/** Collects the parts' replies, and gives the client one for them all. */
export class ReplyCollector implements ReplySink {
  assembled = 0;
  unanswered: number;
  readonly requests: Request[];
  /** Holds the command's place, and its frame. */
  readonly whole: Request;
  onConcluded: (() => void) | null = null;
  private keptBytes = 0;

  constructor(
    readonly plan: Plan,
    readonly router: Router,
    { bytes, start, end }: Args,
    private readonly client: Client,
  ) {
    this.requests = plan.parts.map((part) => requestFor(part, this, client.caller));
    this.unanswered = this.requests.length;
    this.whole = new Request(client, client.caller, 'control', NO_KEY, bytes, start, end);
    client.expect(this.whole);
  }

  deliver(request: Request, bytes: Buffer, start: number, end: number): void {
    request.keepReply(bytes, start, end);
    if (--this.unanswered > 0) {
      this.keptBytes += end - start;
      return this.client.keep(end - start);
    }
    const replies = this.requests.map((it) => it.reply!.subarray(it.replyStart, it.replyEnd));
    this.conclude(replyOf(this.plan, replies));
  }

  conclude(reply: Buffer): void {
    this.client.keep(-this.keptBytes);
    this.client.deliver(this.whole, reply, 0, reply.length);
    this.onConcluded?.();
  }
}

export function isFleetWide({ parts }: Plan): boolean {
  return parts.length > 1 && parts[0]!.keyHashes === null;
}

/** The handler of a command that is nothing but its plan. */
export const followPlan: Handler = (command, args, client, proxy) => {
  const plan = command.plan!(command, args, client, proxy);
  if (Buffer.isBuffer(plan)) return client.reply(plan);
  const { router } = proxy;
  const { parts, merge, onSend } = plan;
  onSend?.();
  if (parts.length === 1 && merge === undefined) {
    const request = requestFor(parts[0]!, client, client.caller);
    client.expect(request);
    return shardFor(parts[0]!, router).submit(request);
  }
  const collector = new ReplyCollector(plan, router, args, client);
  collector.requests.forEach((it, n) => shardFor(parts[n]!, router).submit(it));
  // Should it have to be sent again, no later command may have run.
  if (isFleetWide(plan)) return new Promise((resolve) => (collector.onConcluded = resolve));
};
