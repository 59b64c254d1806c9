// The `ketama` and `modulo` placements share twemproxy's key hash and its order of servers.

import type { WeightedShard } from './rule.js';

/**
 * Reproduces twemproxy's `fnv1a_64`. Despite its name, that hash is 32 bits wide. It reads bytes as
 * signed chars, and gives 0 for an empty key.
 */
export function twemproxyHash(bytes: Buffer, start: number, end: number): number {
  if (start === end) return 0;
  let hash = 0x84222325 | 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ ((bytes[at]! << 24) >> 24), 0x1b3);
  return hash >>> 0;
}

/**
 * Sorts the shards as twemproxy does, by the length of the name and then by its bytes. Each result
 * carries the shard's index in the original list.
 */
export function inTwemproxyOrder(
  shards: readonly WeightedShard[],
): (WeightedShard & { index: number })[] {
  return shards
    .map(({ name, weight }, index) => ({ name, weight, index, bytes: Buffer.from(name) }))
    .sort((a, b) => a.bytes.length - b.bytes.length || a.bytes.compare(b.bytes));
}
