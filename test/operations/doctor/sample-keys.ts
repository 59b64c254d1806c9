// Keys for doctor to sample, and the shards that a placement puts them on.

import { createPlacement, type PlacementOptions } from '../../../src/placement/placement.js';

export const keysLike = (prefix: string, length = 2000) =>
  Array.from({ length }, (_, n) => Buffer.from(`${prefix}:${n * 7919}:profile`));

/** The keys of each shard, in the order of the layout. */
export function spread(layout: PlacementOptions, keys = keysLike('user')): Buffer[][] {
  const { shardOf } = createPlacement(layout);
  return layout.shards.map((_, n) => keys.filter((key) => shardOf(key, 0, key.length) === n));
}
