// Decides whether a series of readings has stopped growing.

/** During this share of a run, the heap and the pools still grow to their working size. */
const WARM_UP = 0.3;

export function median(readings: readonly number[]): number {
  return readings.toSorted((a, b) => a - b)[readings.length >> 1]!;
}

/**
 * Returns the growth from the first third after the warm-up to the last. It uses medians, because
 * each failover causes a spike.
 */
export function growthOf(readings: readonly number[]): number {
  const warm = readings.slice(Math.floor(readings.length * WARM_UP));
  const third = Math.ceil(warm.length / 3);
  return median(warm.slice(-third)) - median(warm.slice(0, third));
}
