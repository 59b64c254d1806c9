// The shards of one move, and the walk over their keys that the census and the sweep share.

import type { MigrationMap } from '../../layout/migration-map.js';
import type { AsyncLink, ShardEndpoint } from '../../migration/async-link.js';
import type { AsyncLinkPool } from '../../migration/async-link-pool.js';
import { scanKeys } from '../../migration/scan-keys.js';
import { infoFieldsOf } from '../../resp/decode.js';

/** How many shards are walked at once. */
const WIDTH = 4;

export interface ReshardContext {
  readonly migrationMap: MigrationMap;
  /** The geometry's members. */
  readonly endpoints: readonly ShardEndpoint[];
  readonly pool: AsyncLinkPool;
  /** How long to wait for a shard that fails. */
  readonly maxWaitMs: number;
}

export function nameAt({ migrationMap }: ReshardContext, place: number): string {
  return migrationMap.members[place]!.name;
}

/** Repeats `use` for as long as the terrain's patience, if the shard fails it. */
export function askMasterAt<T>(
  { pool, endpoints, maxWaitMs }: ReshardContext,
  place: number,
  use: (link: AsyncLink) => Promise<T>,
): Promise<T> {
  return pool.retry(maxWaitMs, () => pool.toMaster(endpoints[place]!, use));
}

/** How many keys each database has. Under `backend.db`, the others are not this fleet's. */
export async function databasesOf(
  reshardContext: ReshardContext,
  place: number,
): Promise<Map<number, number>> {
  const own = reshardContext.endpoints[place]!.context.options.backend.db;
  const info = await askMasterAt(reshardContext, place, (link) => link.read('INFO', 'keyspace'));
  const sizes = [...infoFieldsOf(info)].map(
    ([name, facts]) => [Number(name.slice(2)), Number(/keys=(\d+)/.exec(facts)![1])] as const,
  );
  return new Map(sizes.filter(([db]) => own === 0 || db === own));
}

export function keysIn(
  reshardContext: ReshardContext,
  place: number,
  db: number,
): AsyncGenerator<Buffer[]> {
  const { pool, endpoints, maxWaitMs } = reshardContext;
  return scanKeys(pool, endpoints[place]!, { db, maxWaitMs });
}

export async function forEachShard(
  { endpoints }: ReshardContext,
  visit: (place: number) => Promise<void>,
): Promise<void> {
  const places = endpoints.keys();
  const walker = async (): Promise<void> => {
    for (const place of places) await visit(place);
  };
  await Promise.all(Array.from({ length: WIDTH }, walker));
}
