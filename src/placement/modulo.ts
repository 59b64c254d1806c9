// The `modulo` placement reproduces twemproxy's `modula` distribution.

import type { KeyRule, WeightedShard } from './rule.js';
import { inTwemproxyOrder, twemproxyHash } from './twemproxy.js';

export function modulo(shards: readonly WeightedShard[]): KeyRule {
  const owners = Uint16Array.from(
    inTwemproxyOrder(shards).flatMap(({ weight, index }) => Array<number>(weight).fill(index)),
  );
  return (bytes, start, end) => owners[twemproxyHash(bytes, start, end) % owners.length]!;
}
