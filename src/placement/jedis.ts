// The `jedis` placement reproduces ShardedJedis's hash ring. That ring hashes a shard's position in
// the list and not its name, so the order of the shards matters.

import { murmur64a } from './murmur.js';
import { Ring, type Point } from './ring.js';
import type { KeyRule, WeightedShard } from './rule.js';

const SEED = 0x1234abcd;
const POINTS_PER_WEIGHT = 160;

export function jedis(shards: readonly WeightedShard[]): KeyRule {
  const hash = new Int32Array(2);
  const points: Point[] = [];
  shards.forEach(({ weight }, shard) => {
    for (let n = 0; n < POINTS_PER_WEIGHT * weight; n++) {
      const label = Buffer.from(`SHARD-${shard}-NODE-${n}`);
      murmur64a(label, 0, label.length, SEED, hash);
      points.push({ high: hash[0]!, low: hash[1]! >>> 0, shard });
    }
  });
  // Jedis keeps its points in a map, so the later of two equal points wins. `Ring` prefers the
  // earlier one, which is why the list is reversed.
  const ring = new Ring(points.reverse());
  return (bytes, start, end) => {
    murmur64a(bytes, start, end, SEED, hash);
    return ring.shardAt(hash[0]!, hash[1]! >>> 0);
  };
}
