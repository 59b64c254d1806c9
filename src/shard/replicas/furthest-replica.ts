// For a proxy that starts while the master is away: finds the stream that its replicas hold. No I/O.

import type { Replication } from '../link/node-state.js';
import type { Health } from '../probe.js';

/** Sentinel pings once a second, and a replica counts the time without its link in whole seconds. */
const CLOCK_SLACK_MS = 2000;

/**
 * The replica that is furthest on, unless it lost its link well before the master was lost. `allowedMs` is
 * for how long a replica may have been without its link; null if that may not be at all.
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
