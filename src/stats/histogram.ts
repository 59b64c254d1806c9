// Counts durations in buckets that double, so that finding the bucket is one instruction.

/** The first bucket ends at 2^6 µs, and the last finite one at 2^25 µs, or 34 s. */
const FIRST = 6;
const FINITE = 20;

/** The buckets' upper bounds, in microseconds. One more holds all that is longer. */
export const BOUNDS: readonly number[] = Array.from({ length: FINITE }, (_, n) => 2 ** (FIRST + n));

export class Histogram {
  readonly counts = new Float64Array(FINITE + 1);
  sumMicros = 0;

  add(micros: number): void {
    const bucket = 32 - Math.clz32(micros >>> FIRST);
    this.counts[bucket < FINITE ? bucket : FINITE]!++;
    this.sumMicros += micros;
  }
}

/** In microseconds, taking each bucket to be evenly filled. Null when nothing was counted. */
export function quantileOf(counts: ArrayLike<number>, quantile: number): number | null {
  const all = Array.from(counts);
  let rank = quantile * all.reduce((sum, count) => sum + count, 0);
  for (const [n, count] of rank > 0 ? all.entries() : []) {
    const [from, to = from] = [BOUNDS[n - 1] ?? 0, BOUNDS[n]];
    if (rank <= count) return from + ((to - from) * rank) / count;
    rank -= count;
  }
  return null;
}
