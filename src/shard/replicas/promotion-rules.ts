// Works out which replicas must have a write before no failover can lose it. No I/O.
//
// Sentinel promotes, of the replicas that it can reach at that moment, the one with the lowest
// `replica-priority` other than 0. Among equals it takes the highest offset that it has seen, which
// may be ten seconds old. It does not ask whether the replica is in sync, and one that is down now may
// be back by then. A cluster goes by offsets alone.

export interface Candidate {
  readonly name: string;
  /** The best priority that any sentinel may have for it; 0 if it is never promoted. */
  readonly bestPriority: number;
  /** The priority that it has itself. */
  readonly ownPriority: number;
  /** Sentinel or the cluster has flagged it as down. */
  readonly isDown: boolean;
  /** How much of the present master's stream it is known to have; -1 for none. */
  readonly held: number;
  /** The offset that it would be ranked by, in whichever stream; Infinity if that is not known. */
  readonly rank: number;
  /** An offset that it passed so long ago that every sentinel has seen it. */
  readonly seenOffset: number;
}

export interface Confirmed {
  /** Whichever replica is promoted has the writes up to here. */
  readonly offset: number;
  /** The replica that is furthest behind among those that count, or null if there is none. */
  readonly awaited: string | null;
  /** No replica is in a state to confirm anything, now or in a moment. */
  readonly hasNoReplica: boolean;
}

export const NOTHING_CONFIRMED: Confirmed = { offset: -1, awaited: null, hasNoReplica: false };

/** A replica that has never synced reports this offset. */
const EMPTY_OFFSET = 1;

/** Whether `holder` would be promoted rather than `rival`, which is down or has been left far behind. */
function outranks(holder: Candidate, rival: Candidate): boolean {
  if (holder === rival || holder.isDown || holder.ownPriority > rival.bestPriority) return false;
  const isEmpty = rival.held < 0 && rival.rank <= EMPTY_OFFSET;
  return rival.isDown || isEmpty || rival.rank < Math.min(holder.seenOffset, holder.held);
}

/** Every replica that may be promoted must have a write, but for those that one with it outranks. */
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
