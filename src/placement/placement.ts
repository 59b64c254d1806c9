// Builds the function that maps a key to its shard. Every rule in this folder decides where stored
// keys are found, so its results must never change.

import { BRACES, withHashTags } from './hash-tag.js';
import {
  jedis,
  JEDIS_HASHES,
  JEDIS_LABELS,
  type JedisHashName,
  type JedisPlacementName,
} from './jedis.js';
import { ketama } from './ketama.js';
import { modulo } from './modulo.js';
import type { KeyRule, WeightedShard } from './rule.js';
import { slots, slotsWithTags } from './slots.js';
import { TWEMPROXY_HASHES, type TwemproxyHashName } from './twemproxy.js';

export const PLACEMENT_NAMES = [
  'slots',
  'jedis',
  'ketama',
  'modulo',
  'jedis-named',
  'jedis-named-2.9',
] as const;
export type PlacementName = (typeof PLACEMENT_NAMES)[number];

export type HashName = TwemproxyHashName | JedisHashName;
export const HASH_NAMES = Object.keys(TWEMPROXY_HASHES) as [HashName, ...HashName[]];

/** All that decides where a key goes, apart from the shards. */
export interface PlacementRule {
  readonly placement: PlacementName;
  /** One of `hashesOf(placement)`. It is absent for the placement's default. */
  readonly hash?: HashName;
  readonly hashTags: boolean;
  /** The two bytes around a hash tag. It is absent for braces, and without `hashTags`. */
  readonly hashTagDelimiters?: string;
}

export interface PlacementOptions extends PlacementRule {
  readonly shards: readonly WeightedShard[];
}

export interface Placement {
  /** Returns the index, in the shard list, of the shard that owns the key `bytes[start, end)`. */
  readonly shardOf: KeyRule;
}

export function isJedis(placement: PlacementName): placement is JedisPlacementName {
  return placement in JEDIS_LABELS;
}

/** Lists the hashes that a placement can be given, with its default first. */
export function hashesOf(placement: PlacementName): readonly HashName[] {
  if (placement === 'slots') return [];
  return isJedis(placement) ? (Object.keys(JEDIS_HASHES) as JedisHashName[]) : HASH_NAMES;
}

/** Copies a rule out of a larger object. It leaves defaults out, so equal rules have equal fields. */
export function ruleOf({
  placement,
  hash,
  hashTags,
  hashTagDelimiters = BRACES,
}: PlacementRule): PlacementRule {
  return {
    placement,
    ...(hash !== undefined && hash !== hashesOf(placement)[0] && { hash }),
    hashTags,
    ...(hashTags && hashTagDelimiters !== BRACES && { hashTagDelimiters }),
  };
}

function wholeKeyRule({ placement, hash, shards }: PlacementOptions): KeyRule {
  if (placement === 'slots') return slots(shards);
  if (isJedis(placement)) return jedis(shards, placement, hash === 'md5' ? hash : 'murmur');
  return (placement === 'ketama' ? ketama : modulo)(shards, hash ?? 'fnv1a_64');
}

/** Builds the rule for keys that are not pinned. A shard of weight 0 gets none of them. */
export function createPlacement(options: PlacementOptions): Placement {
  const { placement, hashTags, hashTagDelimiters = BRACES, shards } = options;
  const indexes = shards.flatMap(({ weight }, index) => (weight > 0 ? index : []));
  if (indexes.length < shards.length) {
    // The rule never sees such a shard, so adding one moves no key, even with `jedis`.
    const { shardOf } = createPlacement({ ...options, shards: indexes.map((it) => shards[it]!) });
    return { shardOf: (bytes, start, end) => indexes[shardOf(bytes, start, end)]! };
  }
  if (shards.length === 1) return { shardOf: () => 0 };
  if (placement === 'slots' && hashTags && hashTagDelimiters === BRACES) {
    return { shardOf: slotsWithTags(shards) };
  }
  const rule = wholeKeyRule(options);
  return { shardOf: hashTags ? withHashTags(rule, hashTagDelimiters) : rule };
}
