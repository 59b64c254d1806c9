// Finds out from the replicas which replication stream a master had, for a proxy that starts while
// that master is unreachable. This file does no I/O.

import type { Replication } from '../link/node-state.js';
import type { Health } from '../probe.js';

/**
 * Allows for imprecise times: Sentinel pings only once a second, and a replica reports how long its
 * link has been down in whole seconds.
 */
const CLOCK_SLACK_MS = 2000;

/**
 * Returns the replication state of the replica with the highest offset. It ignores replicas that
 * are syncing, or that lost their link well before the master was lost. `allowedMs` is how long a
 * replica's link may have been down; null means that the link must be up.
 */
export function lastStreamAmong(
  replicas: readonly Health[],
  allowedMs: number | null,
): Replication | null {
  const isFresh = ({ isLinkUp, linkDownSeconds }: Replication): boolean =>
    isLinkUp ||
    (allowedMs !== null &&
      linkDownSeconds >= 0 &&
      1000 * linkDownSeconds <= allowedMs + CLOCK_SLACK_MS);
  const [furthest] = replicas
    .flatMap((it) =>
      it.kind === 'up' && it.nodeState.role === 'replica' ? (it.nodeState.replication ?? []) : [],
    )
    .filter((it) => !it.isSyncing && isFresh(it))
    .sort((a, b) => b.offset - a.offset);
  return furthest ?? null;
}
