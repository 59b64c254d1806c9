// Works through a long list of names a slice at a time, so that other clients are served in between.

import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_NAMES = 1000;

export function slicesOf(names: readonly string[]): (readonly string[])[] {
  return Array.from({ length: Math.ceil(names.length / SLICE_NAMES) }, (_, n) =>
    names.slice(n * SLICE_NAMES, (n + 1) * SLICE_NAMES),
  );
}

/**
 * The first slice is visited from within this call. The next does not wait for what `visit` returns,
 * unless `isOneByOne`, so that a master that is silent costs one wait and not one for each slice.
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
