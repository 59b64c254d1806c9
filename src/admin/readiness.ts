// Whether a proxy should be given clients.

import type { Layout } from '../layout/layout.js';

export class Readiness {
  phase: 'starting' | 'serving' | 'draining' = 'starting';
  private isKnown = false;

  /** Why not, or null. A shard in trouble is no reason: every other proxy has the same trouble. */
  objection({ shards }: Layout): string | null {
    if (this.phase === 'draining') return 'it is draining';
    for (const { topology, context } of this.isKnown ? [] : shards) {
      if (topology.kind !== 'unknown') continue;
      const shard = `shard "${context.name}"`;
      return topology.reason.startsWith(shard) ? topology.reason : `${shard}: ${topology.reason}`;
    }
    this.isKnown = true;
    return this.phase === 'starting' ? 'it is starting' : null;
  }
}
