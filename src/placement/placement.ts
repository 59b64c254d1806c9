// Builds the function that maps a key to its shard. Every rule in this folder decides where stored
// keys are found, so its results must never change.

import { withHashTags } from './hash-tag.js';
import { jedis } from './jedis.js';
import { ketama } from './ketama.js';
import { modulo } from './modulo.js';
import type { KeyRule, WeightedShard } from './rule.js';
import { slots, slotsWithTags } from './slots.js';

const RULES = { slots, jedis, ketama, modulo };

export type PlacementName = keyof typeof RULES;
export const PLACEMENT_NAMES = Object.keys(RULES) as [PlacementName, ...PlacementName[]];

export interface PlacementOptions {
  readonly placement: PlacementName;
  readonly hashTags: boolean;
  readonly shards: readonly WeightedShard[];
}

export interface Placement {
  /** Returns the index, in the shard list, of the shard that owns the key `bytes[start, end)`. */
  readonly shardOf: KeyRule;
}

export function createPlacement({ placement, hashTags, shards }: PlacementOptions): Placement {
  if (shards.length === 1) return { shardOf: () => 0 };
  if (placement === 'slots' && hashTags) return { shardOf: slotsWithTags(shards) };
  const rule = RULES[placement](shards);
  return { shardOf: hashTags ? withHashTags(rule) : rule };
}
