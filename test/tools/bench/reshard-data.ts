// Writes the keys that every run of the reshard benchmark starts from, and checks where they end
// up.

import type { LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { Connection } from '../../support/connection.js';

const VALUE_BYTES = 32;
const PIPELINE = 2000;

export interface FleetSize {
  readonly keys: number;
  /** This is the number of shards before the reshard, which adds one. */
  readonly shards: number;
  /** Each master has this many replicas. */
  readonly replicas: number;
}

export interface Timing {
  readonly moved: number;
  readonly seconds: number;
}

/** Gives a key's place in the list of masters. */
export type Homes = (key: Buffer) => number;

export function keyAt(index: number): string {
  return `key:${index}`;
}

export function valueAt(index: number): string {
  return String(index).padStart(VALUE_BYTES, 'v');
}

export async function fill(
  masters: readonly LocalNode[],
  keys: number,
  homes: Homes,
): Promise<void> {
  for (const [place, indexes] of indexesByMaster(masters.length, keys, homes).entries()) {
    const connection = await Connection.open(masters[place]!.address);
    try {
      for (let next = 0; next < indexes.length; next += PIPELINE) {
        const sets = indexes.slice(next, next + PIPELINE).map((n) => ['SET', keyAt(n), valueAt(n)]);
        await connection.pipeline(sets);
      }
    } finally {
      connection.close();
    }
  }
  await checkCounts(masters, keys, homes);
}

/** Throws unless each master holds as many keys as belong on it. Resolves with those counts. */
export async function checkCounts(
  masters: readonly LocalNode[],
  keys: number,
  homes: Homes,
): Promise<number[]> {
  const wanted = indexesByMaster(masters.length, keys, homes).map(({ length }) => length);
  const held = await Promise.all(masters.map(countKeys));
  if (held.every((count, place) => count === wanted[place])) return held;
  throw new Error(`the masters hold ${held.join(', ')} keys, not ${wanted.join(', ')}`);
}

async function countKeys(master: LocalNode): Promise<number> {
  // This uses KEYS, because a cluster node would redirect EXISTS.
  const records = (await master.call('KEYS', RECORD_KEY)) as string[];
  return ((await master.call('DBSIZE')) as number) - records.length;
}

function indexesByMaster(places: number, keys: number, homes: Homes): number[][] {
  const groups = Array.from({ length: places }, (): number[] => []);
  for (let index = 0; index < keys; index++) groups[homes(Buffer.from(keyAt(index)))]!.push(index);
  return groups;
}
