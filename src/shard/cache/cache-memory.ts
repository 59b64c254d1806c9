// The entries of the near cache, and the eviction that keeps all shards' entries within `cache.maxBytes`.
//
// A new key starts in a probation queue, and joins the main queue only if it is read again before it
// reaches the front. So one pass over cold keys pushes out other cold keys, and no hot ones.

import type { Request } from '../request.js';

/** The memory that a key, and each of its replies, takes beside their bytes. */
const OVERHEAD = { key: 256, reply: 288 };
/** Probation gives up keys first while it has more than this share of the memory. */
const PROBATION_SHARE = 0.1;
/** One reply may take this share of the memory at most, and this many bytes. */
const LARGEST = { share: 1 / 16, bytes: 1024 * 1024 };
/** A key's replies are searched one by one, so only this many are kept. */
const MAX_REPLIES = 16;

/** The reply to one read of a key. */
export interface CachedReply {
  /** The question and then the reply. The question is the request, or for an element of MGET its key. */
  readonly bytes: Buffer;
  readonly replyStart: number;
  /** The number that `variantOf` gives for the read. */
  readonly variant: number;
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

function sizeOf({ bytes }: CachedReply): number {
  return bytes.length + OVERHEAD.reply;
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
    return replyBytes <= Math.min(this.settings.maxBytes * LARGEST.share, LARGEST.bytes);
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

/** Combines all that a reply depends on, beside the question. */
export function variantOf({ caller: { profile } }: Request, isElement: boolean): number {
  return 8 * profile.db + 2 * profile.protocol + (isElement ? 1 : 0);
}

/** Finds a key's reply to the question `bytes[start, end)`. */
export function findReply(
  { replies }: CachedKey,
  variant: number,
  bytes: Buffer,
  start: number,
  end: number,
): CachedReply | undefined {
  for (let n = 0; n < replies.length; n++) {
    const cached = replies[n]!;
    if (cached.variant !== variant || cached.replyStart !== end - start) continue;
    const question = cached.bytes;
    let at = end - start - 1;
    while (at >= 0 && question[at] === bytes[start + at]) at--;
    if (at < 0) return cached;
  }
  return undefined;
}
