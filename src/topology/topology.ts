// Who is master and who is replica, as immutable snapshots from any source.

import type { ShardSettings } from '../config/settings.js';
import type { Address } from '../io/address.js';

/** A shard, and the way to it: its address, the sentinels that know it, or a cluster. */
export interface Member extends ShardSettings {
  readonly sentinels: readonly Address[];
  readonly isCluster?: boolean;
}

/** Redis's default `replica-priority`. */
export const DEFAULT_PRIORITY = 100;

export interface ReplicaEntry {
  readonly address: Address;
  /** The source believes that this replica is down. */
  readonly isDown: boolean;
  /** The source promotes the lowest first, and never 0. Missing where the source does not say. */
  readonly priority?: number;
  /** It has been out of reach since the last failover, as a master that died is. */
  readonly isUnheard?: true;
}

export type ShardTopology =
  | { readonly kind: 'unknown'; readonly reason: string }
  | {
      /** `down` is the source's opinion of the master. `failing-over`: it is being replaced. */
      readonly kind: 'up' | 'down' | 'failing-over';
      readonly master: Address;
      readonly replicas: readonly ReplicaEntry[];
      /** In a failover, the replica chosen for promotion. */
      readonly successor?: Address;
      /** Sentinel's `down-after-milliseconds`. */
      readonly downAfterMs?: number;
      /** While no sentinel can reach the master: when one last did, by `performance.now()`. */
      readonly masterLostAt?: number;
      /** Sentinel knows replicas with `replica-announced no`. It may promote them, but lists none. */
      readonly hasHiddenReplicas?: true;
    };

export type KnownTopology = Exclude<ShardTopology, { kind: 'unknown' }>;

export type TopologyListener = (shard: string, topology: ShardTopology) => void;

export interface TopologySource {
  /** Calls the listener whenever a shard's snapshot changes. */
  start(listener: TopologyListener): void;
  /** A hint that the shard's snapshot looks wrong. Cheap to repeat. */
  refresh(shard: string): void;
  close(): void;
}

/** One shard's subscription to its source. */
export interface TopologyWatch {
  refresh(): void;
  /** In a cluster: whether the node with this id is no part of it. */
  isStranger?(nodeId: string): boolean;
  /** Has this master replaced, where the source can do that. Cheap to repeat. */
  requestFailover?(master: Address): void;
  close(): void;
}
