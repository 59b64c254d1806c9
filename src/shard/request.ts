// Request, one command on its way to a shard, and Caller, the client that it came from.

import { NO_BYTES } from '../io/buffers.js';
import { copyBytes } from '../io/copy-bytes.js';
import { keepBytes } from '../io/large-frames.js';
import type { Word } from '../resp/encode.js';
import type { CommandTiming, NodeName, TimedCommand } from '../stats/command-timing.js';
import { ConnectionState, type ReadHistory } from './connection-state.js';
import type { LinkProfile } from './link/link-profile.js';
import type { NotRun } from './send-result.js';

export type Access =
  /** A read that a replica may serve. */
  | 'read'
  | 'master-read'
  /**
   * A write that changes only the keys that it names, and names them when it is replicated. It may
   * also change nothing.
   */
  | 'write'
  /** A script or similar command, which may change any key and return any reply. */
  | 'opaque-write'
  /**
   * A command that reaches subscribers and stores nothing, so no offset can show that it did not
   * run.
   */
  | 'publish'
  /** The proxy's own command. */
  | 'control';

export interface ReplySink {
  /** For a sink that merges several replies, how many bytes of them are known so far. */
  assembled?: number;
  /**
   * Receives the reply, once per request. `bytes[start, end)` is valid only during this call.
   * `keepBytes` makes it last.
   */
  deliver(request: Request, bytes: Buffer, start: number, end: number): void;
  /** Called in place of `deliver` when the command did not run. Without it, the sink gets an error. */
  onNotRun?(request: Request, notRun: NotRun): void;
}

/** The `keyHash` of a command with several keys, whose hashes are in `keyHashes`. */
export const SEVERAL_KEYS = -1;
/** The `keyHash` of a command that may touch any key. */
export const ANY_KEY = -2;
export const NO_KEY = -3;

/**
 * Hashes a whole key, four bytes at a time. The result has 30 bits so that V8 keeps it unboxed. It
 * is never stored outside this process, so the function may change.
 */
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

/** A command that must be sent ahead of a request, on whichever link carries that request. */
export interface LeadingCommand {
  readonly words: readonly Word[];
  /** True if the command's effect lasts, so that each link needs it only once. */
  readonly isOnce: boolean;
  /**
   * Called if the node refuses the command. `reply` is its error, and is valid only during this
   * call.
   */
  readonly onRefusal?: (reply: Buffer) => void;
}

/** The version of a caller whose commands name no key, and so are valid under any layout. */
export const ANY_VERSION = 2 ** 30 - 1;
/** Set while a client's command is being redirected. It matches no layout, so later commands wait. */
export const NO_VERSION = -2;

/** What shards must know of a client to keep its commands in order. */
export class Caller {
  /** The number of the client's writes that have no reply yet. */
  writes = 0;
  /** The number of the client's reads that are at replicas. */
  replicaReads = 0;
  /** How many of those reads are in fact waiting for the near cache to be filled. */
  cacheFills = 0;
  /** How many reads are under way that the near cache has not taken. It is 0 without that cache. */
  uncachedReads = 0;
  /** The number of the client's replies that a master has given and that are being withheld. */
  withheld = 0;
  /**
   * The commands that are waiting for this client's replica reads to finish, or null if there are
   * none. Once one command waits, all later ones join it.
   */
  deferred: (() => void)[] | null = null;
  /** True once the client has disconnected, so that its replies need not be kept. */
  isGone = false;
  /** True if no replica may serve the client, because it watches keys or caches what it reads. */
  needsMaster = false;
  /** The `bit` of each shard that the client has written to. */
  writtenShards = 0;
  /** The leading commands for the requests that the client makes from now on. */
  leadingCommands: readonly LeadingCommand[] | null = null;
  /**
   * Takes back a command that was redirected or whose layout has changed, in order to route it again.
   * When this is null, the request's sink is told instead.
   */
  onMisrouted: ((request: Request, notRun: NotRun) => void) | null = null;

  /**
   * `version` is the version of the layout that routed the client's commands. It and `profile` may
   * change only while the client has no command under way.
   */
  constructor(
    readonly id: number,
    public profile: LinkProfile,
    public version = ANY_VERSION,
    readonly connection = new ConnectionState(),
  ) {}

  /** Ends one of `replicaReads`. After the last, the commands that were deferred behind them are sent. */
  endReadOffMaster(): void {
    const { deferred } = this;
    if (--this.replicaReads > 0 || deferred === null) return;
    this.deferred = null;
    for (const send of deferred) send();
  }

  /**
   * Returns a caller for one of this client's commands that needs another link profile or layout.
   */
  derive(profile: LinkProfile, version = this.version): Caller {
    return new Caller(this.id, profile, version, this.connection);
  }
}

// Small replies that must be kept are copied into shared slabs, which saves a Buffer for each.
const SLAB_SIZE = 16 * 1024;
let slab = NO_BYTES;
let slabUsed = 0;

export class Request implements CommandTiming {
  readonly isWrite: boolean;
  keyHashes: readonly number[] | null = null;
  /**
   * For a transaction, the number of replies that come before the reply to EXEC. A subscription to
   * several channels uses it for all its confirmations but the last.
   */
  skippedReplies = 0;
  leadingCommands: readonly LeadingCommand[] | null;

  /** When the request was submitted, in microseconds on the statistics clock. */
  submittedAt = 0;
  /** The client's command, if this request stands for it in the client's order of replies. */
  command: TimedCommand | null = null;
  startedAt = 0;
  node: NodeName | null = null;
  sentAt = 0;
  answeredAt = 0;
  /** When the command began to wait, for the hold's time limit; 0 if it has not had to wait. */
  since = 0;
  /** How many times the command has been refused, or lost with its link. */
  attempts = 0;
  /** An offset that the node had reached before this command was sent, and before its batch's header. */
  offsetBefore = 0;
  /** The number of the batch header that went ahead of this write on its link, or 0 if none did. */
  batch = 0;
  /**
   * The connection's read history on this shard. It is set only for reads, and only if the shard's
   * replicas may serve reads.
   */
  history: ReadHistory | null = null;

  /**
   * A reply that arrived before the replies to the client's earlier commands, and waits for them.
   */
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

  /** Stores a reply so that it stays valid after the `deliver` call that brought it. */
  keepReply(bytes: Buffer, start: number, end: number): void {
    const length = end - start;
    if (length > SLAB_SIZE / 4) return this.setReply(keepBytes(bytes, start, end));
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

/**
 * Returns the hashes of a request's keys, or null if it may touch any key. This is too slow for the
 * hot path.
 */
export function keyHashesOf(request: Request): readonly number[] | null {
  if (request.keyHash === ANY_KEY) return null;
  return request.keyHashes ?? (request.keyHash === NO_KEY ? [] : [request.keyHash]);
}
