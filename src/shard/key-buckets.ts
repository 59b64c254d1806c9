// Tables that are indexed by a key's hash. Their size is fixed, however many keys there are. When
// two keys share a bucket, the only cost is that some reads go to the master needlessly.

import { ANY_KEY, SEVERAL_KEYS, type Request } from './request.js';

const BUCKETS = 16384;
const MASK = BUCKETS - 1;

/** Counts requests by the buckets of their keys. */
export class KeyCounter {
  private readonly counts = new Int32Array(BUCKETS);
  private anyKey = 0;
  private total = 0;

  add(request: Request, change: 1 | -1): void {
    const { keyHash } = request;
    this.total += change;
    if (keyHash >= 0) this.counts[keyHash & MASK]! += change;
    else if (keyHash === ANY_KEY) this.anyKey += change;
    else if (keyHash === SEVERAL_KEYS) {
      for (const hash of request.keyHashes!) this.counts[hash & MASK]! += change;
    }
  }

  /** Returns true if a counted request may share a key with this one. */
  overlaps(request: Request): boolean {
    const { keyHash } = request;
    if (this.total === 0) return false;
    if (this.anyKey > 0 || keyHash === ANY_KEY) return true;
    if (keyHash >= 0) return this.counts[keyHash & MASK]! > 0;
    return request.keyHashes?.some((hash) => this.counts[hash & MASK]! > 0) ?? false;
  }
}

/** Keeps, per bucket, the highest replication offset at which a request has used one of its keys. */
export class KeyOffsets {
  private readonly offsets = new Float64Array(BUCKETS);
  /** A minimum offset that applies to every key, whatever its bucket holds. */
  private least = 0;
  private isUsed = false;

  reset(offset: number): void {
    if (this.isUsed) this.offsets.fill(0);
    this.isUsed = false;
    this.least = offset;
  }

  raiseAll(offset: number): void {
    this.least = Math.max(this.least, offset);
  }

  /**
   * Raises the offsets of a request's keys. A request that names no key may have used any, so it
   * raises them all.
   */
  raise({ keyHash, keyHashes }: Request, offset: number): void {
    if (keyHash >= 0) this.raiseBucket(keyHash & MASK, offset);
    else if (keyHash !== SEVERAL_KEYS) this.raiseAll(offset);
    else for (const hash of keyHashes!) this.raiseBucket(hash & MASK, offset);
  }

  /**
   * Returns the highest offset among a request's keys, or Infinity if it does not name its keys.
   */
  highestFor({ keyHash, keyHashes }: Request): number {
    if (keyHash >= 0) return Math.max(this.least, this.offsets[keyHash & MASK]!);
    if (keyHash !== SEVERAL_KEYS) return Infinity;
    let highest = this.least;
    for (const hash of keyHashes!) highest = Math.max(highest, this.offsets[hash & MASK]!);
    return highest;
  }

  private raiseBucket(bucket: number, offset: number): void {
    this.isUsed = true;
    if (offset > this.offsets[bucket]!) this.offsets[bucket] = offset;
  }
}
