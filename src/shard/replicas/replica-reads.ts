// ReplicaReads, which sends a shard's reads to replicas that are fresh enough, and hands the other
// reads to the master.

import { TICK_MS, type ShardContext, type ShardOptions } from '../context.js';
import type { WriteOffsets } from '../write-offsets.js';
import type { Master } from '../master/master.js';
import type { ReadHistory } from '../connection-state.js';
import { UNANSWERED_MS } from '../probe-schedule.js';
import type { Probe } from '../probe.js';
import { NO_KEY, type Request } from '../request.js';
import { isMiss, mayBeMiss } from './missing-key-replies.js';
import { QuickReads } from './read-cost.js';
import type { Replica, ReplicaHost } from './replica.js';
import { ReadRotation } from './read-rotation.js';

/** How often a replica is probed while reads are waiting for it to catch up. */
const BEHIND_PROBE_MS = 20;
/** A probe costs about as much as this many reads, so a replica is probed only once they have passed it by. */
const READS_PER_PROBE = 16;
/** A read that has failed on this many links is sent only to the master from then on. */
const MAX_ATTEMPTS = 3;

export class ReplicaReads implements ReplicaHost {
  readonly rotation: ReadRotation;
  cache: { noteDone(read: Request): void } | null = null;
  readonly quickReads = new QuickReads();
  private readonly options: ShardOptions['reads'];
  /** A replica may serve only if it had everything that the master had at this time or later. */
  private freshSince = Infinity;
  /**
   * When keys were last used in a way that the shard's write offsets do not record, or -1. While it
   * is set, reads go to the master until its next probe.
   */
  private unknownWritesAt = -1;
  private wasReadingMaster = false;

  constructor(
    private readonly context: ShardContext,
    private readonly writeOffsets: WriteOffsets,
    private readonly master: Master,
    private readonly sendToMaster: (read: Request) => void,
  ) {
    this.rotation = new ReadRotation(context, this);
    this.options = context.options.reads;
  }

  /**
   * Attaches the connection's read history to a request. Call it for every request that is not a
   * write, so that the connection's later reads never see older data.
   */
  attachHistory(request: Request): void {
    const { caller } = request;
    if (request.keyHash === NO_KEY || caller.id === 0 || !this.master.needsOffsets) return;
    if (this.options.from === 'master') return void (this.wasReadingMaster = true);
    if (this.wasReadingMaster) this.awaitMasterOffset();
    this.wasReadingMaster = false;
    request.history = this.writeOffsets.readOrder.historyOf(caller.connection);
  }

  /**
   * Keeps reads on the master until its next probe. After that, a replica must have reached that
   * probe's offset to serve any key.
   */
  awaitMasterOffset(): void {
    this.unknownWritesAt = this.context.runtime.now();
  }

  get isMasterOffsetAwaited(): boolean {
    return this.unknownWritesAt >= 0;
  }

  onMasterOffset(askedAt: number): void {
    if (this.unknownWritesAt < 0 || askedAt <= this.unknownWritesAt) return;
    this.writeOffsets.requireAll();
    this.unknownWritesAt = -1;
  }

  /**
   * Turns `reads.maxLagMs` into a value of `freshSince` that holds until the next tick. A master
   * that is gone takes no more writes, and a silent one is assumed to have taken none since it last
   * answered.
   */
  updateFreshness(master: Probe | null, isMasterGone: boolean): void {
    const now = this.context.runtime.now();
    const unansweredSince = master?.unansweredSince ?? Infinity;
    const isSilent =
      this.master.isStalled ||
      master?.health.kind !== 'up' ||
      now - unansweredSince >= UNANSWERED_MS;
    const until = Math.min(isSilent ? unansweredSince : Infinity, now + TICK_MS);
    this.freshSince = isMasterGone ? -Infinity : until - this.options.maxLagMs;
  }

  /** Sends a read to a replica. Returns false if no replica can take it. */
  send(read: Request): boolean {
    const replica = this.replicaFor(read);
    if (replica === null) return false;
    const required = this.writeOffsets.readOrder.requiredFor(read, replica.process);
    if (required === Infinity) return false;
    // The last probe is always older than a read that has just been served, so it may not prove
    // that the replica is far enough on. In that case the replica is asked for its offset with the
    // read.
    const isUnsure = required > replica.servesUpTo;
    this.sendTo(replica, read, isUnsure);
    return true;
  }

  /**
   * Moves reads from a stalled master to replicas. It moves all of a connection's reads or none, to
   * keep their order. Unless the master is known to be gone, a read that may be the cause of the
   * stall stays there.
   */
  withdrawFromMaster(isMasterGone: boolean): void {
    const { master } = this;
    const { readOrder } = this.writeOffsets;
    const byHistory = new Map<ReadHistory, Request[]>();
    const pinned = new Set<ReadHistory>();
    master.withdraw((read, isSent) => {
      const { history } = read;
      if (history === null) return false;
      if (byHistory.get(history)?.push(read) === undefined) byHistory.set(history, [read]);
      const maySlowIt = read.attempts > 0 || !(isMasterGone || this.quickReads.isQuick(read));
      if (read.access !== 'read' || (isSent && maySlowIt)) pinned.add(history);
      return false;
    });
    const moved = new Set<Request>();
    for (const [history, reads] of byHistory) {
      if (pinned.has(history)) continue;
      for (const read of reads) readOrder.countAtMaster(read, -1);
      const isMovable = reads.every((read) => {
        const replica = this.replicaFor(read);
        return (
          replica !== null && readOrder.requiredFor(read, replica.process) <= replica.servesUpTo
        );
      });
      for (const read of reads) {
        if (isMovable) moved.add(read);
        else readOrder.countAtMaster(read, 1);
      }
    }
    if (moved.size > 0) master.withdraw((read) => moved.has(read));
    for (const read of moved) this.sendTo(this.replicaFor(read)!, read, false);
  }

  onReplicaReply(read: Request, bytes: Buffer, start: number, end: number, wasSlow: boolean): void {
    const { counters, isCluster } = this.context;
    const { readOrder } = this.writeOffsets;
    const replica = read.history!.askedReplica!;
    // A slow read evidently found data to work on, and must not be repeated to stall the master
    // too.
    const asksMaster = this.options.onMiss === 'master' && !this.master.isStalled && !wasSlow;
    if (!wasSlow) this.quickReads.noteAnswered(read);
    // A cluster's replica does not know that a slot is migrating, so it reports a key that has
    // already left as missing.
    const isDoubtfulMiss = isCluster
      ? mayBeMiss(bytes, start, end)
      : asksMaster && isMiss(bytes, start, end);
    if (isDoubtfulMiss) {
      if (isCluster) read.access = 'master-read';
      counters.missFallbacks++;
      return this.reroute(read);
    }
    // The replica's offset may have turned out too low, or an earlier read of this connection may
    // have been rerouted to the master.
    if (readOrder.requiredFor(read, replica) > read.offsetBefore) return this.reroute(read);
    readOrder.noteServedByReplica(read, replica);
    counters.replicaReads++;
    counters.noteReply(read, bytes, start, end);
    this.context.onReplicaRead?.(read);
    this.cache?.noteDone(read);
    read.sink.deliver(read, bytes, start, end);
    this.leaveReplica(read);
  }

  reroute(read: Request, wasKilled = false): void {
    const { caller, history } = read;
    if (wasKilled && caller.writes === 0 && history!.pendingAtMaster === 0)
      this.master.isolate(caller);
    this.sendToMaster(read);
    this.leaveReplica(read);
  }

  private get isMasterServing(): boolean {
    return !this.master.isStalled && this.master.holdCause === null;
  }

  /**
   * Returns the connection's replica if it has every write that the read must see, or else null.
   */
  private replicaFor(read: Request): Replica | null {
    const { caller, history } = read;
    const replica =
      history === null || this.unknownWritesAt >= 0
        ? null
        : this.rotation.choose(caller.id, this.isMasterServing);
    if (replica === null || read.attempts >= MAX_ATTEMPTS) return null;
    if (caller.version < this.master.version) return null;
    const required = this.writeOffsets.requiredFor(read);
    if (replica.servesUpTo >= required && replica.currentAt >= this.freshSince) return replica;
    if (required === Infinity) return null;
    if (++replica.readsPassedBy >= READS_PER_PROBE || !this.isMasterServing) {
      replica.readsPassedBy = 0;
      replica.probe.probeSoon(BEHIND_PROBE_MS);
    }
    // Without a master, the chosen replica cannot catch up, so any replica that has the required
    // offset is used.
    if (this.freshSince !== -Infinity) return null;
    return this.rotation.replicas.find((it) => it.servesUpTo >= required) ?? null;
  }

  private sendTo(replica: Replica, read: Request, asksOffset: boolean): void {
    const history = read.history!;
    history.askedReplica = replica.process;
    history.pendingAtReplica++;
    this.writeOffsets.reading.add(read, 1);
    read.caller.replicaReads++;
    replica.send(read, asksOffset);
  }

  /**
   * Ends a read's stay at a replica, and releases the commands that were deferred behind it. Call
   * it only once the read has been answered or sent to its next node, so that none of them
   * overtakes it.
   */
  private leaveReplica(read: Request): void {
    const { caller } = read;
    read.history!.pendingAtReplica--;
    this.writeOffsets.reading.add(read, -1);
    caller.endReadOffMaster();
  }
}
