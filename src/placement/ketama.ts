// The `ketama` placement reproduces twemproxy's hash ring for a pool whose servers have names.

import { createHash } from 'node:crypto';
import { Ring, type Point } from './ring.js';
import type { KeyRule, WeightedShard } from './rule.js';
import { inTwemproxyOrder, twemproxyHash } from './twemproxy.js';

const POINTS_PER_SHARD = 160;
const POINTS_PER_DIGEST = 4;
const LONGEST_LABEL = 272;

/**
 * Returns how many MD5 digests give a shard its points. It rounds to float32 wherever twemproxy
 * does, because with doubles some shards would get one digest more.
 */
function digestCount(weight: number, totalWeight: number, shardCount: number): number {
  const { fround } = Math;
  const share = fround(fround(weight) / fround(totalWeight));
  const digests = fround((fround(share * POINTS_PER_SHARD) / POINTS_PER_DIGEST) * shardCount);
  return Math.floor(fround(digests + 1e-10));
}

export function ketama(shards: readonly WeightedShard[]): KeyRule {
  const totalWeight = shards.reduce((sum, shard) => sum + shard.weight, 0);
  const points: Point[] = [];
  for (const { name, weight, index } of inTwemproxyOrder(shards)) {
    const digests = digestCount(weight, totalWeight, shards.length);
    for (let n = 0; n < digests; n++) {
      const label = Buffer.from(`${name}-${n}`).subarray(0, LONGEST_LABEL);
      const digest = createHash('md5').update(label).digest();
      for (let word = 0; word < POINTS_PER_DIGEST; word++) {
        points.push({ high: 0, low: digest.readUInt32LE(word * 4), shard: index });
      }
    }
  }
  const ring = new Ring(points);
  return (bytes, start, end) => ring.shardAt(0, twemproxyHash(bytes, start, end));
}
