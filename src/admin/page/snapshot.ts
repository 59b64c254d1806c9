// What the page is told each second. Times are Unix milliseconds.

import type { Interruption } from '../../stats/interruption.js';

export interface Point {
  readonly at: number;
  /** A second. */
  readonly rate: number;
  readonly errorRate: number;
  /** Null for a second without a reply. */
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
  readonly maxMs: number | null;
  readonly replicaShare: number | null;
}

export interface ReplicaView {
  readonly address: string;
  /** Why it serves no reads, or null. */
  readonly trouble: string | null;
  readonly lagMs: number | null;
}

export interface ShardView {
  readonly name: string;
  readonly master: string | null;
  /** Why the master cannot be used, or null. */
  readonly trouble: string | null;
  readonly heldMs: number;
  readonly heldCommands: number;
  readonly replicas: readonly ReplicaView[];
  readonly rate: number;
  readonly p99Ms: number | null;
}

export interface EventView extends Interruption {
  readonly shard: string;
}

export interface KeyView {
  readonly key: string;
  readonly shard: string;
  readonly command: string;
  /** Uses a second, or bytes. */
  readonly amount: number;
}

export interface Snapshot {
  readonly at: number;
  readonly version: string;
  readonly host: string;
  readonly placement: string;
  readonly clients: number;
  readonly warnings: readonly string[];
  readonly shards: readonly ShardView[];
  readonly points: readonly Point[];
  /** The newest first. */
  readonly events: readonly EventView[];
  /** Null when sampling is off. */
  readonly keys: { readonly hot: readonly KeyView[]; readonly big: readonly KeyView[] } | null;
  /** Null outside a move. Its `progress` is null while no command is sweeping. */
  readonly move: {
    readonly to: readonly string[];
    readonly progress: { readonly moved: number; readonly planned: number } | null;
  } | null;
}
