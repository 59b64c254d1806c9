// Knows for how long a shard has been without a master, for `failover.failFast`.

import { nodeStatusIn } from '../early-promotion.js';
import type { Health } from '../probe.js';

export class OutageTimer {
  /** Since when the probe has found the master away; Infinity while it answers. */
  private awaySince = Infinity;

  observe(health: Health, now: number): void {
    this.awaySince = nodeStatusIn(health) === 'away' ? Math.min(this.awaySince, now) : Infinity;
  }

  /** A new master has not been away. */
  end(): void {
    this.awaySince = Infinity;
  }

  /** An idle proxy holds nothing, so the probe may have known for longer than the hold has lasted. */
  lengthAt(now: number, heldMs: number): number {
    return Math.max(now - this.awaySince, heldMs);
  }
}
