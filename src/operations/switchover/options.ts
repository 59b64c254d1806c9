// What a switchover is asked to do.

import type { Address } from '../../io/address.js';

export interface SwitchoverOptions {
  readonly shard: string;
  readonly to: Address | null;
  /** How long writes may stay paused while the replica catches up. */
  readonly catchUpMs: number;
  /** Goes on although the demoted master would take the writes that were paused, and lose them. */
  readonly allowsWritableReplicas?: boolean;
  /** Goes on although Sentinel may promote a replica that it does not list, and that lacks writes. */
  readonly allowsUnlistedReplicas?: boolean;
  /** Obeyed until Sentinel or the cluster has been asked; after that, finishing is the safe way out. */
  readonly signal?: AbortSignal;
  onStep(step: string): void;
}
