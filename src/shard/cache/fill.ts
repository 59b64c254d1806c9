// Fill, one read on the near cache's link, with the clients' reads that wait for its reply.

import { elementsOf } from '../../resp/reply-scanner.js';
import type { Request } from '../request.js';
import { findReply, variantOf, type CachedKey, type CacheMemory } from './cache-memory.js';

/** Redis reports no change for another client's SWAPDB, so nothing is kept for longer than this. */
const MAX_AGE_MS = 60_000;
/** What PTTL answers for a key that does not exist. */
const NO_SUCH_KEY = -2;

export class Fill {
  readonly readers: [Request, ...Request[]];
  readonly ttls: number[] = [];
  /** The RESP3 reply. It stays null if the readers must take the ordinary path. */
  reply: Buffer | null = null;
  lastJoinedAt: number;

  constructor(
    first: Request,
    readonly keys: readonly CachedKey[],
    /** For MGET, the names of its keys. */
    private readonly names: readonly Buffer[] | null,
    /** The number of the checkpoint that follows the read. */
    readonly checkpoint: number,
    readonly sentAt: number,
    /** How many commands had used keys that they did not name, when the read was sent. */
    readonly unknownAccesses: number,
  ) {
    this.readers = [first];
    this.lastJoinedAt = sentAt;
  }

  /** True if a key may have expired before the last reader asked for it. */
  get hasExpiredForLateReaders(): boolean {
    return this.ttls.some((ttl) => ttl >= 0 && this.lastJoinedAt >= this.sentAt + ttl - 1);
  }

  /** Returns true if this read would get the same reply as the first reader's. */
  answers(read: Request): boolean {
    const [first] = this.readers;
    return (
      variantOf(read, false) === variantOf(first, false) &&
      read.bytes.compare(first.bytes, first.start, first.end, read.start, read.end) === 0
    );
  }

  /** Stores `reply`, which is in the readers' protocol, for each key that has not changed since. */
  store(reply: Buffer, memory: CacheMemory, isCluster: boolean): void {
    const { names, ttls, sentAt } = this;
    const [read] = this.readers;
    const variant = variantOf(read, names !== null);
    const replies = names === null ? [reply] : elementsOf(reply);
    for (const [n, key] of this.keys.entries()) {
      const ttl = ttls[n]!;
      // A key that a cluster's node lacks may be created on another, which this link would not hear of.
      if (!key.isCurrent || (isCluster && ttl === NO_SUCH_KEY)) continue;
      const asked = names?.[n] ?? read.bytes.subarray(read.start, read.end);
      // One allocation holds both, and keeps no larger buffer alive.
      const bytes = Buffer.allocUnsafeSlow(asked.length + replies[n]!.length);
      replies[n]!.copy(bytes, asked.copy(bytes));
      const expiresAt = sentAt + (ttl < 0 ? MAX_AGE_MS : Math.min(ttl - 1, MAX_AGE_MS));
      const outdated = findReply(key, variant, asked, 0, asked.length);
      memory.store(key, { bytes, replyStart: asked.length, variant, expiresAt }, outdated);
    }
  }
}
