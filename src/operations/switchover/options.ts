// Defines the options of a switchover.

import type { Address } from '../../io/address.js';

export interface SwitchoverOptions {
  readonly shard: string;
  readonly to: Address | null;
  /** The checks run and the plan is reported, but nothing is changed and no lock is taken. */
  readonly isDryRun?: boolean;
  /** Writes may stay paused for this long while the replica catches up. */
  readonly catchUpMs: number;
  /**
   * The switchover goes on although the demoted master would take the paused writes, and lose them.
   */
  readonly allowsWritableReplicas?: boolean;
  /** The switchover goes on although Sentinel may promote an unlisted replica that lacks writes. */
  readonly allowsUnlistedReplicas?: boolean;
  /**
   * An abort is obeyed until the failover has been requested. After that, it is safer to finish.
   */
  readonly signal?: AbortSignal;
  onStep(step: string): void;
}
