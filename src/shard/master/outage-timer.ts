// OutageTimer, which measures how long a shard has been without a master, for `failover.failFast`.

import { nodeStatusIn } from '../early-promotion.js';
import type { Health } from '../probe.js';

export class OutageTimer {
  /** When the probe first found the master unreachable; Infinity while the master answers. */
  private awaySince = Infinity;

  observe(health: Health, now: number): void {
    this.awaySince = nodeStatusIn(health) === 'away' ? Math.min(this.awaySince, now) : Infinity;
  }

  /** Resets the timer, because a new or newly confirmed master has not been unreachable. */
  end(): void {
    this.awaySince = Infinity;
  }

  /**
   * Returns the length of the outage. An idle proxy holds no commands, so the probe may have seen
   * the outage begin before the hold did.
   */
  lengthAt(now: number, heldMs: number): number {
    return Math.max(now - this.awaySince, heldMs);
  }
}
