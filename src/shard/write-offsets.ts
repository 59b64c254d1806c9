// WriteOffsets, which records for each bucket of keys the offset that a replica must have reached
// before it may serve those keys.

import { KeyCounter, KeyOffsets } from './key-buckets.js';
import { ReadOrder } from './read-order.js';
import type { Request } from './request.js';

export class WriteOffsets {
  /** Counts the writes that have no reply yet. */
  readonly writing = new KeyCounter();
  /** Counts the writes that have a reply, but whose offset query has not been answered yet. */
  readonly awaitingOffset = new KeyCounter();
  /** Counts the reads that are at replicas. */
  readonly reading = new KeyCounter();
  readonly readOrder: ReadOrder;

  /** The replication id that all these offsets belong to, or null while writes are not tracked. */
  id: string | null = null;
  /** The highest offset that the master is known to have reached. */
  highest = 0;

  private readonly lastWrite = new KeyOffsets();

  constructor(shardNumber = 0) {
    this.readOrder = new ReadOrder(shardNumber);
    this.lastWrite.reset(Infinity);
  }

  /**
   * Starts again from `offset`, which must be an offset that the master reached after every command
   * that has been answered so far.
   */
  restart(id: string | null, offset: number): void {
    this.highest = id === this.id ? Math.max(this.highest, offset) : offset;
    this.id = id;
    this.lastWrite.reset(id === null ? Infinity : this.highest);
    this.readOrder.restart();
  }

  /** Records an offset seen on any node, if it belongs to the same replication id. */
  observe(id: string | null, offset: number): void {
    if (id === this.id && offset > this.highest) this.highest = offset;
  }

  /** Makes every key require the highest offset that is known now. */
  requireAll(): void {
    this.lastWrite.raiseAll(this.highest);
  }

  /** Records that `write` ran at or before `offset`. */
  record(write: Request, offset: number): void {
    this.lastWrite.raise(write, offset);
  }

  /**
   * Returns the offset that a replica must have reached for `read` to see every write, or Infinity
   * if only the master can serve it.
   */
  requiredFor(read: Request): number {
    // A read need not see other clients' unanswered writes. It must see its own client's earlier
    // writes and none of the later ones, and only the master keeps that order.
    if (read.caller.writes > 0 && this.writing.overlaps(read)) return Infinity;
    if (this.awaitingOffset.overlaps(read)) return Infinity;
    return this.lastWrite.highestFor(read);
  }
}
