// What a switchover is asked to do.

import type { Address } from '../../io/address.js';

export interface SwitchoverOptions {
  readonly shard: string;
  readonly to: Address | null;
  /** How long writes may stay paused while the replica catches up. */
  readonly catchUpMs: number;
  /** Obeyed until Sentinel or the cluster has been asked; after that, finishing is the safe way out. */
  readonly signal?: AbortSignal;
  onStep(step: string): void;
}
