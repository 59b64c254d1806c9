// Works out which replicas must have a write so that no failover can lose it. This file does no
// I/O.
//
// Among the replicas that it can reach, Sentinel promotes the one with the lowest
// `replica-priority` other than 0. If several are equal, it takes the highest offset that it has
// seen, which may be ten seconds old. It does not check that the replica is in sync, and a replica
// that is down now may be back by then. Redis Cluster chooses by offset alone.

export interface Candidate {
  readonly name: string;
  /**
   * The best priority that any sentinel may have on record for the replica; 0 if it is never
   * promoted.
   */
  readonly bestPriority: number;
  /** The priority that the replica itself reports. */
  readonly ownPriority: number;
  /** True if Sentinel or the cluster has flagged the replica as down. */
  readonly isDown: boolean;
  /** The offset that the replica is known to have reached in the current master's stream, or -1. */
  readonly held: number;
  /**
   * The offset by which a failover would rank the replica, whichever stream it belongs to. It is
   * Infinity if it is not known.
   */
  readonly rank: number;
  /** An offset that the replica passed so long ago that every sentinel has seen it, or -1. */
  readonly seenOffset: number;
}

export interface Confirmed {
  /** Whichever replica is promoted will have the writes up to this offset. */
  readonly offset: number;
  /** The name of the slowest replica that must be waited for, or null if there is none. */
  readonly awaited: string | null;
  /** True if no replica can confirm a write, either now or shortly. */
  readonly hasNoReplica: boolean;
}

export const NOTHING_CONFIRMED: Confirmed = { offset: -1, awaited: null, hasNoReplica: false };

/** A replica that has never synced reports this offset. */
const EMPTY_OFFSET = 1;

/**
 * Returns true if a failover would promote `holder` rather than `rival`. That needs a priority at
 * least as good, and a rival that is down, empty or far behind.
 */
function outranks(holder: Candidate, rival: Candidate): boolean {
  if (holder === rival || holder.isDown || holder.ownPriority > rival.bestPriority) return false;
  const isEmpty = rival.held < 0 && rival.rank <= EMPTY_OFFSET;
  return rival.isDown || isEmpty || rival.rank < Math.min(holder.seenOffset, holder.held);
}

/**
 * Returns the offset up to which writes are safe. Every replica that could be promoted must have a
 * write, unless a replica that does have the write outranks it.
 */
export function confirmedBy(candidates: readonly Candidate[]): Omit<Confirmed, 'hasNoReplica'> {
  const holders = candidates.filter(({ ownPriority, held }) => ownPriority > 0 && held >= 0);
  let slowest: Candidate | null = null;
  for (const rival of candidates) {
    if (rival.bestPriority === 0 || holders.some((holder) => outranks(holder, rival))) continue;
    if (slowest === null || rival.held < slowest.held) slowest = rival;
  }
  return {
    offset: holders.length > 0 ? (slowest?.held ?? -1) : -1,
    awaited: slowest?.name ?? null,
  };
}
