// Decides which clients must go when all of them together hold too much. No I/O.

export interface Holding {
  readonly bytes: number;
  /** The largest single request or reply among those bytes. */
  readonly largestFrame: number;
  /** False for a client that has left, whose commands are still under way. */
  readonly isClosable: boolean;
}

export interface Verdict<T> {
  readonly total: number;
  /** Clients should wait for their replies before they send more. */
  readonly isTight: boolean;
  readonly evicted: readonly T[];
}

/** Closing a client that holds less would free nothing worth having. */
const NEGLIGIBLE = 256 * 1024;

/** The largest frame is left out of the count, so that any one value within the other limits passes. */
export function weigh<T extends Holding>(holdings: readonly T[], limit: number): Verdict<T> {
  const total = holdings.reduce((sum, { bytes }) => sum + bytes, 0);
  const allowance = holdings.reduce((most, { largestFrame }) => Math.max(most, largestFrame), 0);
  let excess = total - allowance - limit;
  const candidates =
    excess > 0 ? holdings.filter((it) => it.isClosable && it.bytes > NEGLIGIBLE) : [];
  const evicted: T[] = [];
  for (const holding of candidates.sort((a, b) => b.bytes - a.bytes)) {
    if (excess <= 0) break;
    evicted.push(holding);
    excess -= holding.bytes;
  }
  return { total, isTight: total - allowance > limit / 2, evicted };
}
