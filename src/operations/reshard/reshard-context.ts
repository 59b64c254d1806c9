// Holds the shards of one reshard, with the functions that query them and scan their keys.

import type { MigrationMap } from '../../layout/migration-map.js';
import type { AsyncLink, ShardEndpoint } from '../../migration/async-link.js';
import type { AsyncLinkPool } from '../../migration/async-link-pool.js';
import { scanKeys } from '../../migration/scan-keys.js';
import { infoFieldsOf } from '../../resp/decode.js';

/** `forEachShard` works on this many shards at a time. */
const SHARDS_AT_ONCE = 4;

export interface ReshardContext {
  readonly migrationMap: MigrationMap;
  /** There is one endpoint for each of `migrationMap.members`, in the same order. */
  readonly endpoints: readonly ShardEndpoint[];
  readonly pool: AsyncLinkPool;
  /** A command is retried for this long on a shard that fails. */
  readonly maxWaitMs: number;
}

export function nameAt({ migrationMap }: ReshardContext, shardIndex: number): string {
  return migrationMap.members[shardIndex]!.name;
}

/** Runs `use` on a shard's master, and retries for up to `maxWaitMs` if the shard fails. */
export function askMasterAt<T>(
  { pool, endpoints, maxWaitMs }: ReshardContext,
  shardIndex: number,
  use: (link: AsyncLink) => Promise<T>,
): Promise<T> {
  return pool.retry(maxWaitMs, () => pool.toMaster(endpoints[shardIndex]!, use));
}

/** Counts the keys in each database. With `backend.db` set, only that database is this fleet's. */
export async function databasesOf(
  reshardContext: ReshardContext,
  shardIndex: number,
): Promise<Map<number, number>> {
  const own = reshardContext.endpoints[shardIndex]!.context.options.backend.db;
  const info = await askMasterAt(reshardContext, shardIndex, (link) =>
    link.read('INFO', 'keyspace'),
  );
  const sizes = [...infoFieldsOf(info)].map(
    ([name, facts]) => [Number(name.slice(2)), Number(/keys=(\d+)/.exec(facts)![1])] as const,
  );
  return new Map(sizes.filter(([db]) => own === 0 || db === own));
}

export function keysIn(
  reshardContext: ReshardContext,
  shardIndex: number,
  db: number,
): AsyncGenerator<Buffer[]> {
  const { pool, endpoints, maxWaitMs } = reshardContext;
  return scanKeys(pool, endpoints[shardIndex]!, { db, maxWaitMs });
}

export async function forEachShard(
  { endpoints }: ReshardContext,
  visit: (shardIndex: number) => Promise<void>,
): Promise<void> {
  const shardIndexes = endpoints.keys();
  const walker = async (): Promise<void> => {
    for (const shardIndex of shardIndexes) await visit(shardIndex);
  };
  await Promise.all(Array.from({ length: SHARDS_AT_ONCE }, walker));
}
