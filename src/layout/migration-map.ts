// Builds the migration map of a layout record: the shards that the record involves, and each key's
// shard before and after the reshard. This file does no I/O.

import type { TagSyntax } from '../placement/hash-tag.js';
import type { ClusterMap } from '../topology/cluster/map.js';
import { KeyMap } from './key-map.js';
import { membersOf, type LayoutRecord, type Member } from './record.js';

export interface MigrationMap {
  /**
   * All shards of both layouts. During a reshard the old shards come first, because every proxy
   * already listens to those. A cluster's shards always come last.
   */
  readonly members: readonly Member[];
  readonly to: KeyMap;
  /**
   * The layout that keys are leaving. It is the same object as `to` unless a reshard is running.
   */
  readonly from: KeyMap;
}

/** Builds the migration map. `map` is required if either layout is a Redis Cluster. */
export function migrationMapOf(
  { layout, move }: Pick<LayoutRecord, 'layout' | 'move'>,
  map?: ClusterMap,
): MigrationMap {
  const renamed = new Map(move?.renamed);
  const leaving = move === null ? [] : membersOf(move.from, map);
  const staying = membersOf(layout, map);
  const oldNames = leaving.map(({ name }) => renamed.get(name) ?? name);
  // A shard that is in both layouts is reached in the way that the new layout config says.
  const byName = new Map(leaving.map((member, n) => [oldNames[n]!, member]));
  for (const member of staying) byName.set(member.name, member);
  const members = [...byName.values()].sort(
    (a, b) => Number(a.isCluster ?? 0) - Number(b.isCluster ?? 0),
  );
  const indexesOf = (wanted: readonly string[]): number[] =>
    wanted.map((name) => members.indexOf(byName.get(name)!));
  const to = new KeyMap(layout, indexesOf(staying.map(({ name }) => name)), map);
  return {
    members,
    to,
    from: move === null ? to : new KeyMap(move.from, indexesOf(oldNames), map),
  };
}

/**
 * Returns the tags by which a database's keys must move together. A script can count only on keys
 * that were on one shard, so the old layout decides, unless it had all of them on one.
 */
export function movingTagsOf({ from, to }: MigrationMap, db: number): TagSyntax {
  if (from.spreadsKeys && !from.pins.databases.has(db)) return from.tags;
  return to.spreadsKeys || from.tags.usesBraces ? to.tags : from.tags;
}

export function involvesPins({ from, to }: MigrationMap): boolean {
  return from.pins.isInUse || to.pins.isInUse;
}
