// Finds the fleet's layout record on the shards that two config files name.

import type { ShardEndpoint } from '../../migration/async-link.js';
import type { AsyncLinkPool } from '../../migration/async-link-pool.js';
import {
  isEitherSide,
  isSameShard,
  membersOf,
  parseRecord,
  type LayoutConfig,
  type LayoutRecord,
  type Member,
} from '../../layout/record.js';
import { RECORD_KEY } from '../../shard/link/epoch-guard.js';
import { describeLayout } from './next-step.js';

/** Resolves with null if the shard has no record, and with undefined if it cannot be reached. */
async function recordOn(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
): Promise<LayoutRecord | null | undefined> {
  const handshake = await pool
    .toMaster(endpoint, (link) => link.handshakeDone)
    .catch(() => undefined);
  if (handshake === undefined) return undefined;
  if (handshake.record !== null) return parseRecord(handshake.record ?? '');
  const { name, isCluster } = endpoint.context;
  const cause = isCluster
    ? 'the backend user may not run FUNCTION LIST'
    : `the backend user may not read ${RECORD_KEY}, or the node is in a Redis Cluster`;
  throw new Error(`shard "${name}": ${cause}`);
}

function mentions({ layout, move, retired }: LayoutRecord, members: readonly Member[]): boolean {
  const known = [...membersOf(layout), ...(move ? membersOf(move.from) : []), ...retired];
  return known.some((it) => members.some((member) => isSameShard(it, member)));
}

/**
 * If none of the config file's shards has a record, there is no way to tell whether the file or a
 * record found elsewhere is out of date. So the two must agree.
 */
function checkUnconfirmed(record: LayoutRecord, holder: ShardEndpoint, file: LayoutConfig): void {
  if (isEitherSide(record, file)) return;
  throw new Error(
    `shard "${holder.context.name}" holds a layout record that says ${describeLayout(record.layout)}, and no shard of --config holds one\n` +
      'if it is left over from an earlier use, remove that record, as docs/layout-record.md says; ' +
      'if it is right, give --config that layout',
  );
}

/**
 * Resolves with the newest record. `endpoints` must start with those of `own`, which are the shards
 * of `file`. A shard that cannot be reached is skipped here, and reported by a later step.
 */
export async function findRecord(
  pool: AsyncLinkPool,
  endpoints: readonly ShardEndpoint[],
  own: readonly Member[],
  file: LayoutConfig,
): Promise<LayoutRecord | null> {
  const records = await Promise.all(endpoints.map((endpoint) => recordOn(pool, endpoint)));
  const ours = records.find((it, n) => it && (n < own.length || mentions(it, own)));
  const foreignIndex = records.findIndex((it) => it && it.fleet !== ours?.fleet);
  if (foreignIndex !== -1) {
    const { name } = endpoints[foreignIndex]!.context;
    throw new Error(
      `shard "${name}" belongs to another fleet: it holds that fleet's ${RECORD_KEY}`,
    );
  }
  const newest = records.reduce((a, b) => ((b?.epoch ?? 0) > (a?.epoch ?? 0) ? b : a));
  if (newest && records.slice(0, own.length).every((it) => it === null)) {
    checkUnconfirmed(newest, endpoints[records.indexOf(newest)]!, file);
  }
  return newest ?? null;
}
