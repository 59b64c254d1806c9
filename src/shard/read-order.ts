// Keeps a connection from reading an older value than it has already read. No I/O.
//
// One node never goes back, so the danger lies in a change of node. After a read from the master, a
// replica must have reached the master's offset at that read. After reads from one replica, another
// must have reached an offset that the master had later, which the connection's next read from the
// master supplies.

import { KeyCounter, KeyOffsets } from './key-buckets.js';
import type { ConnectionState, ReadHistory } from './connection-state.js';
import type { Request } from './request.js';

export class ReadOrder {
  /** Reads at the master that have no reply yet, or whose offset is still to come. */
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

  /** The ledger now asks of every replica an offset that covers all reads from the master so far. */
  restart(): void {
    this.restarts++;
    this.lastMasterRead.reset(0);
  }

  /** The offset that this replica process needs to serve `read`; Infinity when only the master can. */
  requiredFor(read: Request, replica: object): number {
    const history = read.history!;
    if (history.pendingAtMaster > 0 && this.pending.overlaps(read)) return Infinity;
    if (history.pendingAtReplica > 0 && history.askedReplica !== replica) return Infinity;
    if (history.restarts !== this.restarts) this.forgetOffsets(history);
    const { masterOffset, lastReplica, replicaOffset } = history;
    // Each of the two is an upper bound on what this connection has seen of these keys at the master.
    const seen = masterOffset && Math.min(masterOffset, this.lastMasterRead.highestFor(read));
    return lastReplica === replica ? seen : Math.max(seen, replicaOffset);
  }

  /** Counts a read that is at the master, or one whose reply waits for its mark. */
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
