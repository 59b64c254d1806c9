// These types describe /snapshot.json, which the page fetches each second. Times are Unix
// milliseconds.

import type { Interruption } from '../../stats/interruption.js';
import type { RefusalCount } from '../../stats/refusal-tally.js';

/** The traffic of one second, over all shards. */
export interface Point {
  readonly at: number;
  /** The number of commands per second. */
  readonly rate: number;
  readonly errorRate: number;
  /** The latencies are null for a second in which there was no reply. */
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
  readonly maxMs: number | null;
  /** The fraction of reads that replicas served, or null if there were no reads. */
  readonly replicaShare: number | null;
}

export interface ReplicaView {
  readonly address: string;
  /** Why the replica serves no reads, or null if it does serve them. */
  readonly trouble: string | null;
  readonly lagMs: number | null;
}

export interface ShardView {
  readonly name: string;
  /** What is pinned to the shard, such as `database 1`. */
  readonly pins: readonly string[];
  readonly master: string | null;
  /** Why the master cannot be used, or null if it can. */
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
  /** For a hot key this is its uses per second, and for a big value its size in bytes. */
  readonly amount: number;
}

export interface SlowCommandView {
  readonly id: number;
  /** When the reply went out. */
  readonly at: number;
  readonly command: string;
  /** The command's first key, or null if it has none or `page.sampleKeys` is off. */
  readonly key: string | null;
  /** The client's address. */
  readonly client: string;
  /** What the client gave to `CLIENT SETNAME`, or an empty string. */
  readonly name: string;
  readonly user: string;
  /** The shard and the node are null for a command that was never sent. */
  readonly shard: string | null;
  readonly node: string | null;
  /** These are the times spent held, at the node, and behind the client's earlier replies. */
  readonly heldMs: number;
  readonly nodeMs: number;
  readonly behindMs: number;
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
  /** The failovers and holds that have ended, with the newest first. */
  readonly events: readonly EventView[];
  /** The newest entries of the slow log, with the newest first, and its `slowLog.thresholdMs`. */
  readonly slowLog: { readonly thresholdMs: number; readonly entries: readonly SlowCommandView[] };
  /** The near cache's totals since the proxy started, or null if the cache is off. */
  readonly cache: {
    readonly hits: number;
    readonly misses: number;
    readonly invalidations: number;
    readonly bytes: number;
  } | null;
  /** A prefix of hot keys that the near cache could serve, or null if there is none to suggest. */
  readonly prefixToCache: string | null;
  /** The sampled keys, or null when `page.sampleKeys` is off. */
  readonly keys: { readonly hot: readonly KeyView[]; readonly big: readonly KeyView[] } | null;
  /** What the proxy has refused since it started. Those of the last minute come first. */
  readonly refusals: readonly RefusalCount[];
  /**
   * The reshard that is under way, or null. Its `progress` is null while no `keelway reshard`
   * process is moving keys.
   */
  readonly move: {
    readonly to: readonly string[];
    readonly progress: { readonly moved: number; readonly planned: number } | null;
  } | null;
}
