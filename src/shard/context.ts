// What the parts of one shard share.

import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import type { ShardCounters } from './counters.js';
import type { EpochGuard } from './link/epoch-guard.js';
import type { Request } from './request.js';
import type { Runtime } from './runtime.js';

export type ShardOptions = Pick<Settings, 'reads' | 'writes' | 'failover' | 'backend' | 'limits'>;

export interface ShardContext {
  readonly name: string;
  readonly options: ShardOptions;
  readonly runtime: Runtime;
  readonly log: Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;
  readonly counters: ShardCounters;
  /** Its nodes are a Redis Cluster's. */
  readonly isCluster?: boolean;
  /** Without one, links read no layout record. */
  readonly epochGuard?: EpochGuard;
  /** In a cluster: whether the node with this id is no part of it. */
  readonly isStranger?: (nodeId: string) => boolean;
  /** Its master is whichever node a host name leads to, so the name is tried afresh now and then. */
  readonly isFoundByName?: boolean;
  /** Called when another process than before has been confirmed as master. */
  readonly onNewMaster?: () => void;
  /** Called for each read that a replica has served, and that the master therefore has not seen. */
  readonly onReplicaRead?: (read: Request) => void;
}

/** How often a shard with work under way looks at its deadlines. No command has its own timer. */
export const TICK_MS = 50;
