// Remembers, per bucket of keys, how far a replica must have got before it may serve them.
//
// Keys that share a bucket only send each other's reads to the master, so the tables stay fixed in
// size whatever the keys.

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

  /** True when a counted request may share a key with this one. */
  overlaps(request: Request): boolean {
    const { keyHash } = request;
    if (this.total === 0) return false;
    if (this.anyKey > 0 || keyHash === ANY_KEY) return true;
    if (keyHash >= 0) return this.counts[keyHash & MASK]! > 0;
    return request.keyHashes?.some((hash) => this.counts[hash & MASK]! > 0) ?? false;
  }
}

export class Ledger {
  /** Writes that have no reply yet. */
  readonly writing = new KeyCounter();
  /** Writes that have a reply, and whose offset is still to come. */
  readonly unmarked = new KeyCounter();
  /** Reads now at replicas. */
  readonly reading = new KeyCounter();

  /** The replication id that all offsets here belong to; null when writes are not followed. */
  id: string | null = null;
  /** The highest offset that the master is known to have reached. */
  highest = 0;

  private readonly lastWrite = new Float64Array(BUCKETS);
  /** What every key requires, whatever its bucket says. */
  private floor = Infinity;

  /** Starts afresh from an offset that the master reached after every write answered so far. */
  restart(id: string | null, offset: number): void {
    this.highest = id === this.id ? Math.max(this.highest, offset) : offset;
    this.id = id;
    if (this.floor !== Infinity || id !== null) this.lastWrite.fill(0);
    this.floor = id === null ? Infinity : this.highest;
  }

  /** Notes an offset seen on any node of this history. */
  observe(id: string | null, offset: number): void {
    if (id === this.id && offset > this.highest) this.highest = offset;
  }

  /** From now on, every key requires the highest offset known. */
  requireAll(): void {
    this.floor = Math.max(this.floor, this.highest);
  }

  /** Notes that `write` lies at or before `offset`. */
  record(write: Request, offset: number): void {
    const { keyHash } = write;
    if (keyHash >= 0) this.raise(keyHash & MASK, offset);
    else if (keyHash !== SEVERAL_KEYS) this.floor = Math.max(this.floor, offset);
    else for (const hash of write.keyHashes!) this.raise(hash & MASK, offset);
  }

  /** The offset that a replica needs to serve `read`; Infinity when only the master can. */
  requiredFor(read: Request): number {
    // Other clients' unanswered writes bind nobody. The client's own must come first, or stay unseen.
    if (read.caller.writes > 0 && this.writing.overlaps(read)) return Infinity;
    if (this.unmarked.overlaps(read)) return Infinity;
    const { keyHash } = read;
    if (keyHash >= 0) return Math.max(this.floor, this.lastWrite[keyHash & MASK]!);
    if (keyHash !== SEVERAL_KEYS) return Infinity;
    let required = this.floor;
    for (const hash of read.keyHashes!) required = Math.max(required, this.lastWrite[hash & MASK]!);
    return required;
  }

  private raise(bucket: number, offset: number): void {
    if (offset > this.lastWrite[bucket]!) this.lastWrite[bucket] = offset;
  }
}
