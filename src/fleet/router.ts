// Where keys live, as a proxy's commands see it. Replaced as a whole, never changed.

import type { Placement, PlacementName } from '../placement/placement.js';
import type { Shard } from '../shard/shard.js';
import type { ClusterSource } from '../topology/cluster/source.js';
import type { OnDemandMigrator } from '../migration/on-demand-migrator.js';
import type { LayoutRecord } from '../layout/record.js';

export interface Router {
  /** 0 for the config file's, until the fleet has a record. */
  readonly epoch: number;
  /** Rises with the epoch, and also when a cluster's slots move. */
  readonly version: number;
  /** The same, or -1 in a move: all that the hot path reads. */
  readonly settledVersion: number;
  readonly record: LayoutRecord | null;
  readonly rule: PlacementName;
  /** In a move, it gives the new homes. */
  readonly placement: Placement;
  readonly hashTags: boolean;
  /** In a move, those of both sides. */
  readonly shards: readonly Shard[];
  readonly migrator: OnDemandMigrator | null;
  /** Keys live in a cluster, or are moving into one. */
  readonly isCluster: boolean;
  /** What the keys of one command that is sent must have in common. */
  readonly grain: 'shard' | 'slot' | 'key';
  /** In a move, that of either side. */
  readonly cluster: ClusterSource | null;
}
