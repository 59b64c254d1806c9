// The proxy around a client, as commands see it.

import type { Settings } from '../config/settings.js';
import type { Layout } from '../layout/layout.js';
import { slotOfKey } from '../placement/slots.js';
import type { Args } from '../resp/args.js';
import type { Lanes } from '../shard/lane.js';
import type { Shard } from '../shard/shard.js';
import type { Users } from './access/users.js';
import type { Borrowing } from './borrowing.js';
import type { Client } from './client.js';
import type { Hub } from './pubsub/hub.js';
import type { Sampler } from './sampler.js';
import type { ScriptCache } from './script-cache.js';
import type { Catalog } from './table/catalog.js';

export type { Layout };

export interface Scope {
  readonly settings: Settings;
  readonly lanes: Lanes;
  /** A reshard replaces it, so code that has awaited must look again. */
  layout: Layout;
  readonly standing: { readonly isFileStale: boolean; readonly disagreeingProxies: number };
  readonly catalog: Catalog;
  /** By id. */
  readonly clients: ReadonlyMap<number, Client>;
  readonly monitors: Set<Client>;
  readonly hub: Hub;
  readonly users: Users;
  readonly borrowing: Borrowing;
  readonly scripts: ScriptCache;
  readonly sampler: Sampler;
}

/** For a command that any shard can answer: the first that would do so now. */
export function anyShard({ shards }: Layout): Shard {
  return shards.find(({ isServing }) => isServing) ?? shards[0]!;
}

/** The index of the shard that the argument at `at` belongs to, as a key. */
export function homeOf(args: Args, at: number, { placement }: Layout): number {
  return placement.shardOf(args.bytes, args.startOf(at), args.endOf(at));
}

/** Its slot, where that matters. */
export function slotAt(args: Args, at: number, { isCluster }: Layout): number | undefined {
  return isCluster ? slotOfKey(args.bytes, args.startOf(at), args.endOf(at)) : undefined;
}
