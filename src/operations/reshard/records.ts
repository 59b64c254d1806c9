// Finds the fleet's layout record on the shards that two config files name.

import type { Site } from '../../layout/line.js';
import type { Lines } from '../../layout/lines.js';
import {
  isEitherSide,
  isSamePlace,
  membersOf,
  parseRecord,
  type Arrangement,
  type LayoutRecord,
  type Member,
} from '../../layout/record.js';
import { RECORD_KEY } from '../../shard/pass.js';
import { describe } from './intent.js';

/** Undefined when the shard is away. */
async function recordOn(lines: Lines, site: Site): Promise<LayoutRecord | null | undefined> {
  const greeting = await lines.toMaster(site, (line) => line.greeted).catch(() => undefined);
  if (greeting === undefined) return undefined;
  if (greeting.record !== null) return parseRecord(greeting.record ?? '');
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

/** When the file's own shards have no record, nothing says whether the file or this one is out of date. */
function checkUnconfirmed(record: LayoutRecord, holder: Site, file: Arrangement): void {
  if (isEitherSide(record, file)) return;
  throw new Error(
    `shard "${holder.context.name}" holds a layout record that says ${describe(record.layout)}, and no shard of --config holds one\n` +
      'if it is left over from an earlier use, remove that record, as docs/layout-record.md says; ' +
      'if it is right, give --config that layout',
  );
}

/**
 * The newest one. `sites` starts with those of `own`, the shards of `file`. A shard that is away is
 * reported when it is needed.
 */
export async function findRecord(
  lines: Lines,
  sites: readonly Site[],
  own: readonly Member[],
  file: Arrangement,
): Promise<LayoutRecord | null> {
  const records = await Promise.all(sites.map((site) => recordOn(lines, site)));
  const ours = records.find((it, n) => it && (n < own.length || mentions(it, own)));
  const stranger = records.findIndex((it) => it && it.fleet !== ours?.fleet);
  if (stranger !== -1) {
    const { name } = sites[stranger]!.context;
    throw new Error(
      `shard "${name}" belongs to another fleet: it holds that fleet's ${RECORD_KEY}`,
    );
  }
  const newest = records.reduce((a, b) => ((b?.epoch ?? 0) > (a?.epoch ?? 0) ? b : a));
  if (newest && records.slice(0, own.length).every((it) => it === null)) {
    checkUnconfirmed(newest, sites[records.indexOf(newest)]!, file);
  }
  return newest ?? null;
}
