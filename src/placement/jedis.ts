// The `jedis` placements reproduce ShardedJedis's hash ring. They differ in the label that is hashed
// for each of a shard's points.

import { md5Word } from './hashes/md5.js';
import { murmur64a } from './murmur.js';
import { allocatePoints, highOf32, Ring } from './ring.js';
import type { KeyRule, WeightedShard } from './rule.js';

const SEED = 0x1234abcd;
const POINTS_PER_WEIGHT = 160;
const MAX_DIGITS = 10;
const ZERO = 0x30;

/** Hashes `bytes[start, end)` into `result`, as the high half and then the low half. */
type RingHash = (bytes: Buffer, start: number, end: number, result: Int32Array) => void;

export const JEDIS_HASHES = {
  murmur: (bytes, start, end, result) => murmur64a(bytes, start, end, SEED, result),
  md5: (bytes, start, end, result) => {
    result[0] = highOf32(md5Word(bytes, start, end));
    result[1] = 0;
  },
} satisfies Record<string, RingHash>;

export type JedisHashName = keyof typeof JEDIS_HASHES;

/** Each gives the start of a shard's labels. The number of the point follows it. */
export const JEDIS_LABELS = {
  jedis: (_, position) => `SHARD-${position}-NODE-`,
  'jedis-named': ({ name }) => `${name}*`,
  'jedis-named-2.9': ({ name, weight }) => `${name}*${weight}`,
} satisfies Record<string, (shard: WeightedShard, position: number) => string>;

export type JedisPlacementName = keyof typeof JEDIS_LABELS;

/** Writes a number in decimal at `start`, and returns where it ends. */
function writeDecimal(bytes: Buffer, start: number, number: number): number {
  let end = start + 1;
  for (let rest = number; rest >= 10; rest = (rest / 10) | 0) end++;
  for (let at = end - 1, rest = number; at >= start; at--, rest = (rest / 10) | 0) {
    bytes[at] = ZERO + (rest % 10);
  }
  return end;
}

export function jedis(
  shards: readonly WeightedShard[],
  placement: JedisPlacementName,
  hashName: JedisHashName,
): KeyRule {
  const hash: RingHash = JEDIS_HASHES[hashName];
  const halves = new Int32Array(2);
  // Jedis keeps its points in a map, so the later of two equal points wins. `Ring` prefers the
  // earlier one, which is why the list is filled from its end.
  let at = POINTS_PER_WEIGHT * shards.reduce((sum, { weight }) => sum + weight, 0);
  const points = allocatePoints(at);
  shards.forEach((shard, position) => {
    const head = Buffer.from(JEDIS_LABELS[placement](shard, position));
    const label = Buffer.concat([head], head.length + MAX_DIGITS);
    for (let n = 0; n < POINTS_PER_WEIGHT * shard.weight; n++) {
      hash(label, 0, writeDecimal(label, head.length, n), halves);
      points.highs[--at] = halves[0]!;
      points.lows[at] = halves[1]!;
      points.shards[at] = position;
    }
  });
  const ring = new Ring(points);
  return (bytes, start, end) => {
    hash(bytes, start, end, halves);
    return ring.shardAt(halves[0]!, halves[1]! >>> 0);
  };
}
