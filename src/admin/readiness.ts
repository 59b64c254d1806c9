// Whether a proxy should be given clients.

import type { Router } from '../fleet/router.js';
import type { Shard } from '../shard/shard.js';

function faultOf(shard: Shard): string | null {
  const { topology, context } = shard;
  const fault = topology.kind === 'unknown' ? topology.reason : shard.setUpFault;
  const name = `shard "${context.name}"`;
  return fault === null || fault.startsWith(name) ? fault : `${name}: ${fault}`;
}

export class Readiness {
  phase: 'starting' | 'serving' | 'draining' = 'starting';
  private hasServedAll = false;

  /**
   * Why not, or null. A shard in trouble is no reason, since every other proxy has the same trouble. A
   * fault in this proxy's own settings is one, until it has served every shard.
   */
  objection({ shards }: Router, disagreement: string | null): string | null {
    if (this.phase === 'draining') return 'it is draining';
    if (disagreement !== null) return disagreement;
    this.hasServedAll ||= shards.every(({ hasServed }) => hasServed);
    const untried = this.hasServedAll ? [] : shards.filter(({ hasServed }) => !hasServed);
    const fault = untried.map(faultOf).find((it) => it !== null);
    if (fault !== undefined) return fault;
    // A master that answers is about to show whether running proxies agree with this one.
    const isUndecided = untried.some((it) => !it.isTried || it.isMasterAnswering);
    return this.phase === 'starting' || isUndecided ? 'it is starting' : null;
  }
}
