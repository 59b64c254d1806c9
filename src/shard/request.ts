// One command on its way to a shard, and the client that it came from.

import { NO_BYTES, READ_SIZE } from '../io/buffers.js';
import { copyBytes } from '../io/copy-bytes.js';
import type { Word } from '../resp/encode.js';
import { ConnectionState, type ReadHistory } from './connection-state.js';
import type { LinkProfile } from './link/link-profile.js';
import type { NotRun } from './send-result.js';

export type Access =
  /** A read that a replica may serve. */
  | 'read'
  | 'master-read'
  /** Changes only the keys that it names, and names them when it is replicated. It may change nothing. */
  | 'write'
  /** A script or the like, which may change any key and shape its own reply. */
  | 'opaque-write'
  /** Reaches subscribers and stores nothing, so no offset can show that it did not run. */
  | 'publish'
  /** The proxy's own command. */
  | 'control';

export interface ReplySink {
  /** For a sink that merges several replies: how much of them has been put together so far. */
  assembled?: number;
  /** Called once per request. Unless it exceeds READ_SIZE, the span is valid only in this call. */
  deliver(request: Request, bytes: Buffer, start: number, end: number): void;
  /** Called in place of `deliver` when the command did not run. Without it, the sink gets an error. */
  onNotRun?(request: Request, notRun: NotRun): void;
}

/** In place of one key's hash: the keys are in `keyHashes`. */
export const SEVERAL_KEYS = -1;
/** In place of one key's hash: the command may touch any key. */
export const ANY_KEY = -2;
export const NO_KEY = -3;

/** Of the whole key, four bytes a step, and cut to 30 bits so that V8 keeps it unboxed. It is never stored. */
export function hashKey(bytes: Buffer, start: number, end: number): number {
  let hash = end - start;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const word =
      bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
    hash = Math.imul(hash ^ word, 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193);
  hash = Math.imul(hash, 0x85ebca6b);
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}

/** A command that must come before a request on whichever link carries it. */
export interface LeadingCommand {
  readonly words: readonly Word[];
  /** Its effect lasts, so each link needs it only once. */
  readonly isOnce: boolean;
  /** `reply` is the node's error, and is valid only in this call. */
  readonly onRefusal?: (reply: Buffer) => void;
}

/** The version of a caller whose commands name no key, and so are right under any layout. */
export const ANY_VERSION = 2 ** 30 - 1;
/** Set while a client's command is being redirected. It matches no layout, so later commands wait. */
export const NO_VERSION = -2;

/** What shards must know of a client to keep its commands in order. */
export class Caller {
  /** Writes that have no reply yet. */
  writes = 0;
  /** Reads now at replicas. */
  replicaReads = 0;
  /** Replies that a master has given and that are being kept back. */
  withheld = 0;
  /** Commands from the first one that had to wait for this client's replica reads. */
  deferred: (() => void)[] | null = null;
  /** It has left, so its replies need not be kept. */
  isGone = false;
  /** No replica may serve it: it watches keys, or caches what it reads. */
  needsMaster = false;
  /** The `bit` of each shard that it has written to. */
  writtenShards = 0;
  /** What the requests that it makes from now on start with. */
  leadingCommands: readonly LeadingCommand[] | null = null;
  /**
   * Takes back a command that was redirected or whose layout has changed, in order to route it again.
   * When this is null, the request's sink is told instead.
   */
  onMisrouted: ((request: Request, notRun: NotRun) => void) | null = null;

  /**
   * `version` is that of the layout by which its commands were routed. It and `lane` may change only
   * while the client has no command under way.
   */
  constructor(
    readonly id: number,
    public profile: LinkProfile,
    public version = ANY_VERSION,
    readonly connection = new ConnectionState(),
  ) {}

  /** A caller for one of this client's commands that needs another lane or layout. */
  derive(profile: LinkProfile, version = this.version): Caller {
    return new Caller(this.id, profile, version, this.connection);
  }
}

// Small replies that must be kept share slabs, which saves a Buffer for each.
const SLAB_SIZE = 16 * 1024;
let slab = NO_BYTES;
let slabUsed = 0;

export class Request {
  readonly isWrite: boolean;
  keyHashes: readonly number[] | null = null;
  /** In a transaction, how many replies come before the one that counts. */
  skippedReplies = 0;
  leadingCommands: readonly LeadingCommand[] | null;

  /** By the statistics' clock. */
  submittedAt = 0;
  /** When the shard began to count this command's wait. */
  since = 0;
  /** How many links were lost under it. */
  attempts = 0;
  /** An offset that the node had reached before this command was sent, and before its batch's header. */
  offsetBefore = 0;
  /** The number of the header that went ahead of this write on its link; 0 if none did. */
  batch = 0;
  /** For a read on a shard whose replicas serve reads: what its connection has read there. */
  history: ReadHistory | null = null;

  /** A reply that came before its turn. */
  reply: Buffer | null = null;
  replyStart = 0;
  replyEnd = 0;

  /** `bytes[start, end)` is the command's frame, kept so that it can be sent again. */
  constructor(
    readonly sink: ReplySink,
    readonly caller: Caller,
    public access: Access,
    readonly keyHash: number,
    readonly bytes: Buffer,
    readonly start: number,
    readonly end: number,
  ) {
    this.isWrite = access === 'write' || access === 'opaque-write';
    this.leadingCommands = caller.leadingCommands;
  }

  /** Keeps a reply past the `deliver` call that brought it. */
  keepReply(bytes: Buffer, start: number, end: number): void {
    const length = end - start;
    if (length > SLAB_SIZE / 4) {
      const span = bytes.subarray(start, end);
      this.setReply(length > READ_SIZE ? span : Buffer.from(span));
      return;
    }
    if (slabUsed + length > slab.length) {
      slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
      slabUsed = 0;
    }
    this.reply = slab;
    this.replyStart = slabUsed;
    this.replyEnd = slabUsed = copyBytes(bytes, start, end, slab, slabUsed);
  }

  setReply(reply: Buffer): void {
    this.reply = reply;
    this.replyStart = 0;
    this.replyEnd = reply.length;
  }
}

/** The hashes of a request's keys, or null when it may touch any. Not for the hot path. */
export function keyHashesOf(request: Request): readonly number[] | null {
  if (request.keyHash === ANY_KEY) return null;
  return request.keyHashes ?? (request.keyHash === NO_KEY ? [] : [request.keyHash]);
}
