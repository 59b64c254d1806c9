// Defines the immutable snapshots that say which node of a shard is master, and which are replicas.

import type { ShardSettings } from '../config/settings.js';
import type { Address } from '../io/address.js';

/**
 * Names a shard, and says how to find it: by a fixed address, through sentinels, or in a cluster.
 */
export interface Member extends ShardSettings {
  readonly sentinels: readonly Address[];
  readonly isCluster?: boolean;
}

/** This is Redis's default `replica-priority`. */
export const DEFAULT_PRIORITY = 100;

export interface ReplicaEntry {
  readonly address: Address;
  /** The source believes that this replica is down. */
  readonly isDown: boolean;
  /** The lowest priority is promoted first, and 0 never is. This is missing if it is not known. */
  readonly priority?: number;
  /**
   * Sentinel has not reached this node since the last failover, as is the case for a dead master.
   */
  readonly isUnheard?: true;
}

export type ShardTopology =
  | { readonly kind: 'unknown'; readonly reason: string }
  | {
      /**
       * With `down`, Sentinel or the cluster thinks the master is down. With `failing-over`, it is
       * being replaced.
       */
      readonly kind: 'up' | 'down' | 'failing-over';
      readonly master: Address;
      readonly replicas: readonly ReplicaEntry[];
      /** During a failover, this is the replica that was chosen for promotion. */
      readonly successor?: Address;
      /** This is Sentinel's `down-after-milliseconds`. */
      readonly downAfterMs?: number;
      /**
       * While no sentinel can reach the master, this is when one last did, by `performance.now()`.
       */
      readonly masterLostAt?: number;
      /** Sentinel knows replicas with `replica-announced no`. It may promote them, but lists none. */
      readonly hasHiddenReplicas?: true;
    };

export type KnownTopology = Exclude<ShardTopology, { kind: 'unknown' }>;

export type TopologyListener = (shard: string, topology: ShardTopology) => void;

export interface TopologySource {
  /** Calls the listener whenever a shard's snapshot changes. */
  start(listener: TopologyListener): void;
  /**
   * Asks the source to read the shard again, because its snapshot looks wrong. It is cheap to
   * repeat.
   */
  refresh(shard: string): void;
  close(): void;
}

/** Represents one shard's subscription to its TopologySource. */
export interface TopologyWatch {
  refresh(): void;
  /**
   * Tells whether the node with this id is outside the cluster. Only a cluster's shards have this.
   */
  isStranger?(nodeId: string): boolean;
  /** Asks for this master to be replaced, if the source can do that. It is cheap to repeat. */
  requestFailover?(master: Address): void;
  close(): void;
}
