// ShardContext, which holds the settings and services that all parts of one shard share.

import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import type { ShardCounters } from './counters.js';
import type { EpochGuard } from './link/epoch-guard.js';
import type { Request } from './request.js';
import type { Runtime } from './runtime.js';

export type ShardOptions = Pick<
  Settings,
  'reads' | 'writes' | 'failover' | 'backend' | 'limits' | 'zones'
>;

export interface ShardContext {
  readonly name: string;
  readonly options: ShardOptions;
  readonly runtime: Runtime;
  readonly log: Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;
  readonly counters: ShardCounters;
  /** True if the shard's nodes belong to a Redis Cluster. */
  readonly isCluster?: boolean;
  /**
   * Checks each new link against the layout record. Without a guard, links do not read the record.
   */
  readonly epochGuard?: EpochGuard;
  /** In a cluster, returns true if the node with this id does not belong to the cluster. */
  readonly isStranger?: (nodeId: string) => boolean;
  /**
   * True if the master is whichever node a host name resolves to. The name is then resolved again
   * from time to time.
   */
  readonly isFoundByName?: boolean;
  /** Called when the process that has been confirmed as master is not the same one as before. */
  readonly onNewMaster?: () => void;
  /** Called, possibly many times, while the shard holds commands or its master is silent. */
  readonly onNotServing?: () => void;
  /** Called for each read that a replica has served, and that the master therefore has not seen. */
  readonly onReplicaRead?: (read: Request) => void;
}

/** How often a busy shard checks its deadlines. No command has a timer of its own. */
export const TICK_MS = 50;
