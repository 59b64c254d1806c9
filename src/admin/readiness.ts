// Decides whether a proxy should be given clients, which is what /readyz reports.

import type { Router } from '../fleet/router.js';
import type { Shard } from '../shard/shard.js';

function setUpFaultOf(shard: Shard): string | null {
  const { topology, context } = shard;
  const fault = topology.kind === 'unknown' ? topology.reason : shard.setUpFault;
  const name = `shard "${context.name}"`;
  return fault === null || fault.startsWith(name) ? fault : `${name}: ${fault}`;
}

export class Readiness {
  phase: 'starting' | 'serving' | 'draining' = 'starting';
  private hasServedAll = false;

  /**
   * Returns why the proxy is not ready, or null if it is. A shard that is down does not count,
   * because every other proxy would fail in the same way. A fault in this proxy's own settings does
   * count, until the proxy has served every shard once.
   */
  notReadyReason({ shards }: Router, disagreement: string | null): string | null {
    if (this.phase === 'draining') return 'it is draining';
    if (disagreement !== null) return disagreement;
    this.hasServedAll ||= shards.every(({ hasServed }) => hasServed);
    const unserved = this.hasServedAll ? [] : shards.filter(({ hasServed }) => !hasServed);
    const fault = unserved.map(setUpFaultOf).find((it) => it !== null);
    if (fault !== undefined) return fault;
    // If a master answers but has not served yet, the proxy is still checking there whether the
    // proxies that are already running place keys as it does.
    const isUndecided = unserved.some((it) => !it.isTried || it.isMasterAnswering);
    return this.phase === 'starting' || isUndecided ? 'it is starting' : null;
  }
}
