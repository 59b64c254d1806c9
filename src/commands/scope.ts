// The proxy around a client, as commands see it.

import type { Settings } from '../config/settings.js';
import type { Router } from '../fleet/router.js';
import { slotOfKey } from '../placement/slots.js';
import type { Args } from '../resp/args.js';
import type { LinkProfiles } from '../shard/link/link-profile.js';
import type { Shard } from '../shard/shard.js';
import type { Users } from './acl/users.js';
import type { DedicatedLinkLimit } from './services/dedicated-link-limit.js';
import type { Client } from './routing/context.js';
import type { SubscriptionHub } from './services/pubsub/subscription-hub.js';
import type { KeySampler } from './services/key-sampler.js';
import type { ScriptCache } from './services/script-cache.js';
import type { Catalog } from './spec/catalog.js';

export type { Router };

export interface ProxyContext {
  readonly settings: Settings;
  readonly profiles: LinkProfiles;
  /** A reshard replaces it, so code that has awaited must look again. */
  router: Router;
  readonly layoutHealth: { readonly isFileStale: boolean; readonly disagreeingProxies: number };
  readonly catalog: Catalog;
  /** By id. */
  readonly clients: ReadonlyMap<number, Client>;
  readonly monitors: Set<Client>;
  readonly hub: SubscriptionHub;
  readonly users: Users;
  readonly dedicatedLinkLimit: DedicatedLinkLimit;
  readonly scripts: ScriptCache;
  readonly sampler: KeySampler;
}

/** For a command that any shard can answer: the first that would do so now. */
export function anyShard({ shards }: Router): Shard {
  return shards.find(({ isServing }) => isServing) ?? shards[0]!;
}

/** The index of the shard that the argument at `at` belongs to, as a key. */
export function homeOf(args: Args, at: number, { placement }: Router): number {
  return placement.shardOf(args.bytes, args.startOf(at), args.endOf(at));
}

/** Its slot, where that matters. */
export function slotAt(args: Args, at: number, { isCluster }: Router): number | undefined {
  return isCluster ? slotOfKey(args.bytes, args.startOf(at), args.endOf(at)) : undefined;
}
