// Checks that the proxy holds a shard's commands for as long as a failover takes. No I/O.

import type { Settings } from '../../config/settings.js';
import { holdMsFor } from '../../shard/master/hold-limit.js';
import type { ShardFinding } from './finding.js';
import { timeoutNameOf, type ShardFacts } from './shard-facts.js';

/** An election and a promotion take about this long once the master has been flagged as down. */
const ELECTION_MS = 2000;
/** The hold that a fix suggests leaves this much room, as `failover.extendHold` does. */
const SUGGESTED_MARGIN_MS = 10_000;

export function* holdFindings(
  { shard, master, downAfterMs }: ShardFacts,
  { failover }: Settings,
): Generator<ShardFinding> {
  if (downAfterMs === null) return;
  const isCluster = shard.source === 'cluster';
  // The proxy does not learn a cluster's node timeout, so it never extends the hold there.
  const holdMs = holdMsFor(failover, {
    kind: 'up',
    master: master.snapshot.address,
    replicas: [],
    downAfterMs: isCluster ? undefined : downAfterMs,
  });
  if (holdMs >= downAfterMs + ELECTION_MS) return;
  const timeout = timeoutNameOf(shard);
  const remedy = `raise failover.holdMs to ${downAfterMs + SUGGESTED_MARGIN_MS}, or lower ${timeout}`;
  yield {
    code: 'short-hold',
    severity: 'warning',
    message: `commands are held for ${holdMs} ms and ${timeout} is ${downAfterMs}, so they would get MASTERDOWN before a dead master is replaced`,
    fix: isCluster
      ? `${remedy}; failover.extendHold has no effect on a cluster`
      : `set failover.extendHold: true, ${remedy}`,
  };
}
