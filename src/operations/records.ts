// Finds the fleet's layout record on the shards that two config files name.

import type { Site } from '../layout/line.js';
import type { Lines } from '../layout/lines.js';
import {
  isSamePlace,
  membersOf,
  parseRecord,
  type LayoutRecord,
  type Member,
} from '../layout/record.js';
import { RECORD_KEY } from '../shard/pass.js';

async function recordOn(lines: Lines, site: Site): Promise<LayoutRecord | null> {
  const greeting = await lines.toMaster(site, (line) => line.greeted).catch(() => undefined);
  if (greeting?.record !== null) return parseRecord(greeting?.record ?? '');
  const { name, isCluster } = site.context;
  const cause = isCluster
    ? 'the backend user may not run FUNCTION LIST'
    : `the backend user may not read ${RECORD_KEY}, or the node is in a Redis Cluster`;
  throw new Error(`shard "${name}": ${cause}`);
}

function mentions({ layout, move, retired }: LayoutRecord, members: readonly Member[]): boolean {
  const known = [...membersOf(layout), ...(move ? membersOf(move.from) : []), ...retired];
  return known.some((it) => members.some((member) => isSamePlace(it, member)));
}

/** The newest one. `sites` starts with those of `own`. A shard that is away is reported when it is needed. */
export async function findRecord(
  lines: Lines,
  sites: readonly Site[],
  own: readonly Member[],
): Promise<LayoutRecord | null> {
  const records = await Promise.all(sites.map((site) => recordOn(lines, site)));
  const ours = records.find((it, n) => it !== null && (n < own.length || mentions(it, own)));
  const stranger = records.findIndex((it) => it !== null && it.fleet !== ours?.fleet);
  if (stranger !== -1) {
    const { name } = sites[stranger]!.context;
    throw new Error(
      `shard "${name}" belongs to another fleet: it holds that fleet's ${RECORD_KEY}`,
    );
  }
  return records.reduce((a, b) => ((b?.epoch ?? 0) > (a?.epoch ?? 0) ? b : a));
}
