// Decides whether a replica may serve reads and up to which offset, and measures its lag. This file
// does no I/O.

import type { Health } from '../probe.js';

export type ReadEligibility =
  | { readonly kind: 'serving'; readonly offset: number }
  | { readonly kind: 'out'; readonly reason: string };

export interface ReplicaFacts {
  /** The master's replication id, or null while the shard is not tracking write offsets. */
  readonly id: string | null;
  readonly isExcluded?: boolean;
  readonly isFlaggedDown: boolean;
  readonly isFailingOver: boolean;
  /**
   * True if the master has answered a probe since this replica's replication link was first seen
   * down.
   */
  readonly hasMasterOutlivedLink: boolean;
  /** The offset that the master had `reads.maxLagMs` before the replica was probed. */
  readonly lagLimit: number;
}

const out = (reason: string): ReadEligibility => ({ kind: 'out', reason });

export function eligibilityOf(health: Health, facts: ReplicaFacts): ReadEligibility {
  if (facts.isExcluded) return out('listed in reads.excludeReplicas');
  if (health.kind === 'unknown') return out('not probed yet');
  if (health.kind !== 'up') return out(`${health.kind}: ${health.detail}`);
  if (facts.isFlaggedDown) return out('flagged down by Sentinel');
  const { role, replication } = health.nodeState;
  if (replication === null) return out('the backend user may not run INFO and ROLE');

  let { offset } = replication;
  if (role === 'master') {
    // The replica that Sentinel has just promoted still holds the old master's data.
    if (!facts.isFailingOver || replication.formerId !== facts.id) {
      return out('wrong-role: it says that it is a master');
    }
    offset = replication.divergedAt;
  } else if (replication.isSyncing) {
    return out('syncing: it is copying its master');
  } else if (replication.id !== facts.id) {
    return out('syncing: it does not follow the current master');
  } else if (!replication.isLinkUp && facts.hasMasterOutlivedLink && !facts.isFailingOver) {
    return out('cut off from a live master');
  }
  if (offset < facts.lagLimit) return out('behind by more than reads.maxLagMs');
  return { kind: 'serving', offset };
}

export interface Lag {
  readonly bytes: number;
  readonly ms: number;
  /**
   * When the master was first seen with data that the replica lacks; Infinity if it lacks nothing.
   */
  readonly since: number;
}

/** The master's recent offsets, against which a replica's lag is measured. */
export class MasterOffsetHistory {
  private samples: { at: number; offset: number; askedAt: number }[] = [];

  constructor(private readonly reads: { readonly maxLagMs: number }) {}

  /** Records that the master had `offset` at some moment between `askedAt` and `at`. */
  add(at: number, offset: number, askedAt = at): void {
    const { samples } = this;
    samples.push({ at, offset, askedAt });
    // A replica's last probe is a few seconds old at most, so older samples are never needed.
    while (samples.length > 1 && samples[1]!.at < at - this.reads.maxLagMs - 5000) samples.shift();
  }

  clear(): void {
    this.samples = [];
  }

  /** Returns the last time at which the master is known to have had no more than this offset. */
  lastTimeAt(offset: number): number {
    return this.samples.findLast((sample) => sample.offset <= offset)?.askedAt ?? -Infinity;
  }

  /**
   * Returns the lag of a replica that had `offset` at `reportedAt`. `before` is its previous lag,
   * which may have begun before the oldest sample.
   */
  lagOf(offset: number, reportedAt: number, before: Lag | null): Lag {
    const known = this.samples.filter(({ at }) => at <= reportedAt);
    const first = known.findIndex((sample) => sample.offset > offset);
    if (first === -1) return { bytes: 0, ms: 0, since: Infinity };
    const since = Math.min(known[first]!.at, first === 0 ? (before?.since ?? Infinity) : Infinity);
    return { bytes: known.at(-1)!.offset - offset, ms: reportedAt - since, since };
  }

  /**
   * Returns the lowest offset that is within `reads.maxLagMs` of the master at `reportedAt`. The
   * limit stops rising when the master stops answering, since there are then no new writes to miss.
   */
  lagLimitAt(reportedAt: number): number {
    const cutoff = Math.min(reportedAt, this.samples.at(-1)?.at ?? 0) - this.reads.maxLagMs;
    return this.samples.findLast((sample) => sample.at <= cutoff)?.offset ?? 0;
  }
}
