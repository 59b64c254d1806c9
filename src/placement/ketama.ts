// The `ketama` placement reproduces twemproxy's hash ring.

import { createHash } from 'node:crypto';
import { allocatePoints, highOf32, Ring } from './ring.js';
import type { KeyRule, WeightedShard } from './rule.js';
import { inTwemproxyOrder, twemproxyHash, type TwemproxyHashName } from './twemproxy.js';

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

/** Returns the number of digests for each of a ring's weights. */
export function digestCounts(weights: readonly number[]): number[] {
  const totalWeight = weights.reduce((sum, it) => sum + it, 0);
  return weights.map((weight) => digestCount(weight, totalWeight, weights.length));
}

export function ketama(shards: readonly WeightedShard[], hashName: TwemproxyHashName): KeyRule {
  const digests = digestCounts(shards.map(({ weight }) => weight));
  const points = allocatePoints(POINTS_PER_DIGEST * digests.reduce((sum, it) => sum + it, 0));
  let at = 0;
  for (const shard of inTwemproxyOrder(shards)) {
    for (let n = 0; n < digests[shard.index]!; n++) {
      const label = Buffer.from(`${shard.name}-${n}`).subarray(0, LONGEST_LABEL);
      const digest = createHash('md5').update(label).digest();
      for (let word = 0; word < POINTS_PER_DIGEST; word++) {
        points.highs[at] = highOf32(digest.readUInt32LE(word * 4));
        points.shards[at++] = shard.index;
      }
    }
  }
  const ring = new Ring(points);
  const hash = twemproxyHash(hashName);
  return (bytes, start, end) => ring.shardAt(highOf32(hash(bytes, start, end)), 0);
}
