// Finds weights within Keelway's limit that place every key as a pool's larger ones do.

import { MAX_WEIGHT } from '../../config/shard-entry.js';
import { digestCounts } from '../../placement/ketama.js';
import type { Pool } from './pool.js';

/**
 * A ring depends on the weights only through each server's number of digests, so any weights that give
 * the same numbers will do. If there are none, or under `modula`, it returns the pool's own.
 */
export function weightsOf({ servers, distribution }: Pool): number[] {
  const weights = servers.map(({ weight }) => weight);
  const largest = Math.max(...weights);
  if (largest <= MAX_WEIGHT || distribution === 'modula') return weights;
  const wanted = digestCounts(weights).join();
  for (let top = 1; top <= MAX_WEIGHT; top++) {
    const scaled = weights.map((weight) => Math.max(1, Math.round((weight * top) / largest)));
    if (digestCounts(scaled).join() === wanted) return scaled;
  }
  return weights;
}
