// Decides which clients must go when all of them together hold too much. No I/O.

export interface BufferUse {
  readonly bytes: number;
  /** The largest single request or reply among those bytes. */
  readonly largestFrame: number;
  /** False for a client that has left, whose commands are still under way. */
  readonly isClosable: boolean;
}

export interface BudgetResult<T> {
  readonly total: number;
  /** Clients should wait for their replies before they send more. */
  readonly isMemoryTight: boolean;
  readonly evicted: readonly T[];
}

/** Closing a client that holds less would free nothing worth having. */
const NEGLIGIBLE = 256 * 1024;

/** The largest frame is left out of the count, so that any one value within the other limits passes. */
export function checkBudget<T extends BufferUse>(
  bufferUses: readonly T[],
  limit: number,
): BudgetResult<T> {
  const total = bufferUses.reduce((sum, { bytes }) => sum + bytes, 0);
  const allowance = bufferUses.reduce((most, { largestFrame }) => Math.max(most, largestFrame), 0);
  let excess = total - allowance - limit;
  const candidates =
    excess > 0 ? bufferUses.filter((it) => it.isClosable && it.bytes > NEGLIGIBLE) : [];
  const evicted: T[] = [];
  for (const bufferUse of candidates.sort((a, b) => b.bytes - a.bytes)) {
    if (excess <= 0) break;
    evicted.push(bufferUse);
    excess -= bufferUse.bytes;
  }
  return { total, isMemoryTight: total - allowance > limit / 2, evicted };
}
