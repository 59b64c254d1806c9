// Works through a long list of channel names in slices, so that other clients are served in
// between.

import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_NAMES = 1000;

export function slicesOf(names: readonly string[]): (readonly string[])[] {
  return Array.from({ length: Math.ceil(names.length / SLICE_NAMES) }, (_, n) =>
    names.slice(n * SLICE_NAMES, (n + 1) * SLICE_NAMES),
  );
}

/**
 * Calls `visit` for each slice. The first is visited during this call, and each later one in a new
 * turn of the event loop. Unless `isOneByOne` is set, a slice does not wait for the result of the
 * one before it, so a silent master causes one wait and not one for each slice.
 */
export async function forEachSlice<Result>(
  names: readonly string[],
  isOneByOne: boolean,
  visit: (slice: readonly string[]) => Promise<Result>,
): Promise<Result[]> {
  const results: Promise<Result>[] = [];
  for (const slice of slicesOf(names)) {
    if (results.length > 0) await Promise.all([nextTurn(), isOneByOne && results.at(-1)]);
    results.push(visit(slice));
  }
  return Promise.all(results);
}
