// Decides which clients to close when all clients together buffer too much. It does no I/O.

export interface BufferUse {
  readonly bytes: number;
  /** The size of the largest single request or reply within `bytes`. */
  readonly largestFrame: number;
  /** False for a client that has already disconnected while its commands are still unanswered. */
  readonly isClosable: boolean;
}

export interface BudgetResult<T> {
  readonly total: number;
  /** True when clients should wait for their replies before they send more. */
  readonly isMemoryTight: boolean;
  readonly evicted: readonly T[];
}

/** A client that buffers no more than this is never closed, since that would free too little. */
const NEGLIGIBLE = 256 * 1024;

/**
 * Picks the clients to close, largest first. The largest frame does not count against `limit`, so
 * that any single value which the other limits allow can pass.
 */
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
