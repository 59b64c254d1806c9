// The entries of the near cache, and the eviction that keeps all shards' entries within `cache.maxBytes`.
//
// A new key starts in a probation queue, and joins the main queue only if it is read again before it
// reaches the front. So one pass over cold keys pushes out other cold keys, and no hot ones.

import { startsWith, type Protocol } from '../../resp/bytes.js';
import type { Request } from '../request.js';

/** The memory that a key, and each of its replies, takes beside their bytes. */
const OVERHEAD = { key: 256, reply: 384 };
/** Probation gives up keys first while it has more than this share of the memory. */
const PROBATION_SHARE = 0.1;
/** One reply may take this share of the memory at most. */
const LARGEST_SHARE = 1 / 16;
/** A key's replies are searched one by one, so only this many are kept. */
const MAX_REPLIES = 16;

/** The reply to one read of a key. */
export interface CachedReply {
  /** The bytes of the request, or for an element of MGET the bytes of the key. */
  readonly question: Buffer;
  readonly isElement: boolean;
  readonly db: number;
  readonly protocol: Protocol;
  readonly reply: Buffer;
  readonly expiresAt: number;
}

/** What is known of the keys that have one hash, on one shard. That is nearly always one key. */
export class CachedKey {
  readonly replies: CachedReply[] = [];
  /** The number of the first checkpoint after which the replies may be served. */
  neededCheckpoint = 0;
  /** How many fills of this key are under way. */
  fills = 0;
  /** The latest of those fills, for as long as another read may share it. */
  sharedFill: object | null = null;
  wasReadAgain = false;

  bytes = 0;
  queue: KeyQueue | null = null;
  earlier: CachedKey | null = null;
  later: CachedKey | null = null;

  constructor(
    readonly hash: number,
    readonly table: Map<number, CachedKey>,
  ) {}

  /** False once the key has been invalidated or evicted. */
  get isCurrent(): boolean {
    return this.table.get(this.hash) === this;
  }
}

class KeyQueue {
  bytes = 0;
  first: CachedKey | null = null;
  private last: CachedKey | null = null;

  add(key: CachedKey): void {
    key.queue = this;
    key.earlier = this.last;
    if (this.last === null) this.first = key;
    else this.last.later = key;
    this.last = key;
    this.bytes += key.bytes;
  }

  remove(key: CachedKey): void {
    const { earlier, later } = key;
    if (earlier === null) this.first = later;
    else earlier.later = later;
    if (later === null) this.last = earlier;
    else later.earlier = earlier;
    key.queue = key.earlier = key.later = null;
    this.bytes -= key.bytes;
  }
}

function sizeOf({ question, reply }: CachedReply): number {
  return question.length + reply.length + OVERHEAD.reply;
}

export class CacheMemory {
  readonly counters = { hits: 0, misses: 0, invalidations: 0, evictions: 0 };
  private readonly probation = new KeyQueue();
  private readonly main = new KeyQueue();

  constructor(private readonly settings: { readonly maxBytes: number }) {}

  get bytes(): number {
    return this.probation.bytes + this.main.bytes;
  }

  fits(replyBytes: number): boolean {
    return replyBytes <= this.settings.maxBytes * LARGEST_SHARE;
  }

  /** Stores a reply, in place of `outdated` if the key has an earlier one to the same question. */
  store(key: CachedKey, reply: CachedReply, outdated: CachedReply | undefined): void {
    const { replies } = key;
    const queue = key.queue ?? this.probation;
    key.queue?.remove(key);
    if (outdated !== undefined) replies.splice(replies.indexOf(outdated), 1);
    if (replies.push(reply) > MAX_REPLIES) replies.shift();
    key.bytes = replies.reduce((sum, it) => sum + sizeOf(it), OVERHEAD.key);
    queue.add(key);
    while (this.bytes > this.settings.maxBytes) this.evictOrRequeue();
  }

  remove(key: CachedKey): void {
    key.queue?.remove(key);
    if (key.isCurrent) key.table.delete(key.hash);
  }

  private evictOrRequeue(): void {
    const { probation, main } = this;
    const isProbationLarge = probation.bytes > this.settings.maxBytes * PROBATION_SHARE;
    const key = (isProbationLarge ? probation.first : (main.first ?? probation.first))!;
    if (!key.wasReadAgain) {
      this.counters.evictions++;
      return this.remove(key);
    }
    key.wasReadAgain = false;
    key.queue!.remove(key);
    main.add(key);
  }
}

/** Finds a key's reply to the question `bytes[start, end)`, in the database and protocol of this read. */
export function findReply(
  { replies }: CachedKey,
  read: Request,
  isElement: boolean,
  bytes: Buffer,
  start: number,
  end: number,
): CachedReply | undefined {
  const { db, protocol } = read.caller.profile;
  for (const it of replies) {
    const isAlike = it.db === db && it.protocol === protocol && it.isElement === isElement;
    if (isAlike && it.question.length === end - start && startsWith(bytes, start, end, it.question))
      return it;
  }
  return undefined;
}
