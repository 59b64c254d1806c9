// Works out how long a shard's commands may wait for a master.

import type { Settings } from '../../config/settings.js';
import type { ShardTopology } from '../../topology/topology.js';

/**
 * Once Sentinel has found a master to be down, this is ample time for its election and the
 * promotion.
 */
const FAILOVER_MS = 10_000;

/**
 * Returns the hold's time limit. With `failover.extendHold`, the limit is long enough for the
 * shard's `down-after-milliseconds` and the failover that follows.
 */
export function holdMsFor(failover: Settings['failover'], topology: ShardTopology): number {
  const downAfterMs = topology.kind === 'unknown' ? undefined : topology.downAfterMs;
  if (!failover.extendHold || downAfterMs === undefined) return failover.holdMs;
  return Math.max(failover.holdMs, downAfterMs + FAILOVER_MS);
}
