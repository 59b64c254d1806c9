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

/** Builds the rule for keys that are not pinned. A shard of weight 0 gets none of them. */
export function createPlacement({ placement, hashTags, shards }: PlacementOptions): Placement {
  const indexes = shards.flatMap(({ weight }, index) => (weight > 0 ? index : []));
  if (indexes.length < shards.length) {
    // The rule never sees such a shard, so adding one moves no key, even with `jedis`.
    const { shardOf } = createPlacement({
      placement,
      hashTags,
      shards: indexes.map((it) => shards[it]!),
    });
    return { shardOf: (bytes, start, end) => indexes[shardOf(bytes, start, end)]! };
  }
  if (shards.length === 1) return { shardOf: () => 0 };
  if (placement === 'slots' && hashTags) return { shardOf: slotsWithTags(shards) };
  const rule = RULES[placement](shards);
  return { shardOf: hashTags ? withHashTags(rule) : rule };
}
