// The effective settings: validated, with every default filled in.

import type { Address } from '../io/address.js';
import type { PlacementName } from '../placement/placement.js';

export interface ShardSettings {
  /** The master's name in Sentinel, and the name that placement hashes. */
  readonly name: string;
  readonly weight: number;
  /** A fixed node, which needs no Sentinel. */
  readonly address?: Address;
}

export interface Credentials {
  readonly username?: string;
  readonly password?: string;
}

export interface Settings {
  readonly listen: Address | { readonly path: string };
  readonly sentinels: readonly Address[];
  readonly shards: readonly ShardSettings[];
  readonly placement: PlacementName;
  readonly hashTags: boolean;
  readonly reads: {
    readonly from: 'replica' | 'master';
    readonly onMiss: 'master' | 'nil';
    readonly maxLagMs: number;
  };
  readonly writes: { readonly ack: 'master' | 'replica' };
  readonly failover: { readonly holdMs: number; readonly inspectBacklog: boolean };
  readonly transactions: { readonly crossShard: 'refuse' | 'split' };
  /** Names in lower case, such as `keys` or `config|set`. */
  readonly commands: { readonly allow: readonly string[]; readonly deny: readonly string[] };
  readonly limits: { readonly subscriberBytes: number; readonly scriptCacheBytes: number };
  readonly backend: Credentials & {
    readonly db: number;
    readonly connectTimeoutMs: number;
    readonly timeoutMs: number;
    readonly linksPerNode: number;
  };
  readonly sentinel: Credentials & { readonly timeoutMs: number; readonly pollMs: number };
  readonly auth: { readonly password?: string; readonly allowRemoteWithoutPassword: boolean };
  readonly log: {
    readonly level: 'debug' | 'info' | 'warn' | 'error' | 'silent';
    readonly format: 'auto' | 'json' | 'pretty';
  };
}
