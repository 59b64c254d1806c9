// The shards of one move, and the walk over their keys that the census and the sweep share.

import type { Geometry } from '../../layout/geometry.js';
import type { Line, Site } from '../../layout/line.js';
import type { Lines } from '../../layout/lines.js';
import { scanKeys } from '../../layout/scan.js';
import { infoFieldsOf } from '../../resp/decode.js';

/** How many shards are walked at once. */
const WIDTH = 4;

export interface Terrain {
  readonly geometry: Geometry;
  /** The geometry's members. */
  readonly sites: readonly Site[];
  readonly lines: Lines;
  /** How long to wait for a shard that fails. */
  readonly patienceMs: number;
}

export function nameAt({ geometry }: Terrain, place: number): string {
  return geometry.members[place]!.name;
}

/** Repeats `use` for as long as the terrain's patience, if the shard fails it. */
export function askMasterAt<T>(
  { lines, sites, patienceMs }: Terrain,
  place: number,
  use: (line: Line) => Promise<T>,
): Promise<T> {
  return lines.persist(patienceMs, () => lines.toMaster(sites[place]!, use));
}

export async function infoOf(
  terrain: Terrain,
  place: number,
  section: string,
): Promise<Map<string, string>> {
  return infoFieldsOf(await askMasterAt(terrain, place, (line) => line.read('INFO', section)));
}

/** How many keys each database has. Under `backend.db`, the others are not this fleet's. */
export async function databasesOf(terrain: Terrain, place: number): Promise<Map<number, number>> {
  const own = terrain.sites[place]!.context.options.backend.db;
  const sizes = [...(await infoOf(terrain, place, 'keyspace'))].map(
    ([name, facts]) => [Number(name.slice(2)), Number(/keys=(\d+)/.exec(facts)![1])] as const,
  );
  return new Map(sizes.filter(([db]) => own === 0 || db === own));
}

export function keysIn(terrain: Terrain, place: number, db: number): AsyncGenerator<Buffer[]> {
  const { lines, sites, patienceMs } = terrain;
  return scanKeys(lines, sites[place]!, { db, patienceMs });
}

export async function forEachShard(
  { sites }: Terrain,
  visit: (place: number) => Promise<void>,
): Promise<void> {
  const places = sites.keys();
  const walker = async (): Promise<void> => {
    for (const place of places) await visit(place);
  };
  await Promise.all(Array.from({ length: WIDTH }, walker));
}
