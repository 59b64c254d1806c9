// Counts durations in buckets that double in width, so that one instruction finds the bucket.

/** The first bucket ends at 2^6 µs, and the last finite one at 2^25 µs, or 34 s. */
const FIRST_EXPONENT = 6;
const FINITE_BUCKETS = 20;

/** The upper bounds of the buckets. A histogram has one more bucket, for all longer durations. */
export const BUCKET_BOUNDS_MICROS: readonly number[] = Array.from(
  { length: FINITE_BUCKETS },
  (_, n) => 2 ** (FIRST_EXPONENT + n),
);

export class Histogram {
  readonly counts = new Float64Array(FINITE_BUCKETS + 1);
  sumMicros = 0;

  add(micros: number): void {
    const bucket = 32 - Math.clz32(micros >>> FIRST_EXPONENT);
    this.counts[bucket < FINITE_BUCKETS ? bucket : FINITE_BUCKETS]!++;
    this.sumMicros += micros;
  }
}

/**
 * Estimates a quantile in microseconds, assuming that the values in a bucket are evenly spread.
 * Returns null when nothing was counted.
 */
export function quantileOf(counts: ArrayLike<number>, quantile: number): number | null {
  const all = Array.from(counts);
  let rank = quantile * all.reduce((sum, count) => sum + count, 0);
  for (const [n, count] of rank > 0 ? all.entries() : []) {
    const [from, to = from] = [BUCKET_BOUNDS_MICROS[n - 1] ?? 0, BUCKET_BOUNDS_MICROS[n]];
    if (rank <= count) return from + ((to - from) * rank) / count;
    rank -= count;
  }
  return null;
}
