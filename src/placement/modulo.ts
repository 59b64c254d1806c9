// The `modulo` placement reproduces twemproxy's `modula` distribution.

import type { KeyRule, WeightedShard } from './rule.js';
import { inTwemproxyOrder, twemproxyHash, type TwemproxyHashName } from './twemproxy.js';

export function modulo(shards: readonly WeightedShard[], hashName: TwemproxyHashName): KeyRule {
  const hash = twemproxyHash(hashName);
  const owners = Uint16Array.from(
    inTwemproxyOrder(shards).flatMap(({ weight, index }) => Array<number>(weight).fill(index)),
  );
  return (bytes, start, end) => owners[hash(bytes, start, end) % owners.length]!;
}
