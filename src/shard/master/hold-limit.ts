// Works out how long a shard's commands may wait for a master.

import type { Settings } from '../../config/settings.js';
import type { ShardTopology } from '../../topology/topology.js';

/** Once Sentinel has found a master down, this is ample for its election and the promotion. */
const FAILOVER_MS = 10_000;

/** With `failover.extendHold`, the hold outlasts the shard's own `down-after-milliseconds`. */
export function holdMsFor(failover: Settings['failover'], topology: ShardTopology): number {
  const downAfterMs = topology.kind === 'unknown' ? undefined : topology.downAfterMs;
  if (!failover.extendHold || downAfterMs === undefined) return failover.holdMs;
  return Math.max(failover.holdMs, downAfterMs + FAILOVER_MS);
}
