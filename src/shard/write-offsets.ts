// Remembers, per bucket of keys, how far a replica must have got before it may serve them.

import { KeyCounter, KeyOffsets } from './key-buckets.js';
import { ReadOrder } from './read-order.js';
import type { Request } from './request.js';

export class WriteOffsets {
  /** Writes that have no reply yet. */
  readonly writing = new KeyCounter();
  /** Writes that have a reply, and whose offset is still to come. */
  readonly awaitingOffset = new KeyCounter();
  /** Reads now at replicas. */
  readonly reading = new KeyCounter();
  readonly readOrder: ReadOrder;

  /** The replication id that all offsets here belong to; null when writes are not followed. */
  id: string | null = null;
  /** The highest offset that the master is known to have reached. */
  highest = 0;

  private readonly lastWrite = new KeyOffsets();

  constructor(shardNumber = 0) {
    this.readOrder = new ReadOrder(shardNumber);
    this.lastWrite.reset(Infinity);
  }

  /** Starts afresh from an offset that the master reached after every command answered so far. */
  restart(id: string | null, offset: number): void {
    this.highest = id === this.id ? Math.max(this.highest, offset) : offset;
    this.id = id;
    this.lastWrite.reset(id === null ? Infinity : this.highest);
    this.readOrder.restart();
  }

  /** Notes an offset seen on any node of this history. */
  observe(id: string | null, offset: number): void {
    if (id === this.id && offset > this.highest) this.highest = offset;
  }

  /** From now on, every key requires the highest offset known. */
  requireAll(): void {
    this.lastWrite.raiseAll(this.highest);
  }

  /** Notes that `write` lies at or before `offset`. */
  record(write: Request, offset: number): void {
    this.lastWrite.raise(write, offset);
  }

  /** The offset that a replica needs to show `read` every write; Infinity when only the master can. */
  requiredFor(read: Request): number {
    // Other clients' unanswered writes bind nobody. The client's own must come first, or stay unseen.
    if (read.caller.writes > 0 && this.writing.overlaps(read)) return Infinity;
    if (this.awaitingOffset.overlaps(read)) return Infinity;
    return this.lastWrite.highestFor(read);
  }
}
