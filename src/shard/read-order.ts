// ReadOrder, which keeps a connection from reading an older value than one that it has already
// read. This file does no I/O.
//
// A single node never goes back to older data, so the risk comes from changing nodes. After a read
// from the master, a replica must have reached the master's offset at that read. After reads from
// one replica, another replica must have reached an offset that the master had later. The
// connection's next read from the master supplies that offset.

import { KeyCounter, KeyOffsets } from './key-buckets.js';
import type { ConnectionState, ReadHistory } from './connection-state.js';
import type { Request } from './request.js';

export class ReadOrder {
  /** Counts the reads at the master that still lack a reply or an offset. */
  private readonly pending = new KeyCounter();
  private readonly lastMasterRead = new KeyOffsets();
  private restarts = 0;

  constructor(private readonly shardNumber: number) {}

  historyOf({ readHistories }: ConnectionState): ReadHistory {
    let history = readHistories[this.shardNumber];
    if (history === undefined) {
      history = {
        restarts: this.restarts,
        pendingAtMaster: 0,
        masterOffset: 0,
        pendingAtReplica: 0,
        askedReplica: null,
        lastReplica: null,
        replicaOffset: 0,
        measuringRead: null,
      };
      readHistories[this.shardNumber] = history;
    }
    return history;
  }

  /**
   * Called when the shard's write offsets restart. They then require of every replica an offset
   * that covers all reads from the master so far, so the offsets recorded here can be dropped.
   */
  restart(): void {
    this.restarts++;
    this.lastMasterRead.reset(0);
  }

  /**
   * Returns the offset that this replica process must have reached to serve `read`, or Infinity if
   * only the master can serve it.
   */
  requiredFor(read: Request, replica: object): number {
    const history = read.history!;
    if (history.pendingAtMaster > 0 && this.pending.overlaps(read)) return Infinity;
    if (history.pendingAtReplica > 0 && history.askedReplica !== replica) return Infinity;
    if (history.restarts !== this.restarts) this.forgetOffsets(history);
    const { masterOffset, lastReplica, replicaOffset } = history;
    // The connection's offset and the keys' offset are both upper bounds on what this connection
    // has seen of these keys at the master, so the lower one is enough.
    const seen = masterOffset && Math.min(masterOffset, this.lastMasterRead.highestFor(read));
    return lastReplica === replica ? seen : Math.max(seen, replicaOffset);
  }

  /** Counts a read that is at the master, or that has been answered and awaits its offset query. */
  countAtMaster(read: Request, change: 1 | -1): void {
    read.history!.pendingAtMaster += change;
    this.pending.add(read, change);
  }

  noteSentToMaster(read: Request): void {
    const history = read.history!;
    this.countAtMaster(read, 1);
    if (history.replicaOffset === Infinity) history.measuringRead = read;
  }

  /** Notes that the master served `read` at or before `offset`. */
  noteServedByMaster(read: Request, offset: number): void {
    const history = read.history!;
    if (history.restarts !== this.restarts) this.forgetOffsets(history);
    history.masterOffset = Math.max(history.masterOffset, offset);
    this.lastMasterRead.raise(read, offset);
    if (history.measuringRead !== read) return;
    history.replicaOffset = offset;
    history.measuringRead = null;
  }

  noteServedByReplica(read: Request, replica: object): void {
    const history = read.history!;
    history.lastReplica = replica;
    history.replicaOffset = Infinity;
    history.measuringRead = null;
  }

  private forgetOffsets(history: ReadHistory): void {
    history.restarts = this.restarts;
    history.masterOffset = 0;
    if (history.replicaOffset !== Infinity) history.replicaOffset = 0;
  }
}
