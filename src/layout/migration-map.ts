// Builds the migration map of a layout record: the shards that the record involves, and each key's
// shard before and after the reshard. This file does no I/O.

import { createPlacement } from '../placement/placement.js';
import type { KeyRule } from '../placement/rule.js';
import { slotOfKey } from '../placement/slots.js';
import type { ClusterMap } from '../topology/cluster/map.js';
import { membersOf, type LayoutConfig, type LayoutRecord, type Member } from './record.js';

/** Maps keys to shards under one layout config. A shard is an index into `MigrationMap.members`. */
export interface KeyMap {
  readonly homeOf: KeyRule;
  readonly shardIndexes: readonly number[];
  /** True if keys with the same hash tag always live on the same shard. */
  readonly keepsTags: boolean;
  readonly isCluster: boolean;
}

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

function keyMapOf(
  layoutConfig: LayoutConfig,
  shardIndexes: readonly number[],
  map?: ClusterMap,
): KeyMap {
  const isCluster = layoutConfig.cluster.length > 0;
  const table = map?.table;
  const shardOf: KeyRule = isCluster
    ? (bytes, start, end) => table![slotOfKey(bytes, start, end)]!
    : createPlacement(layoutConfig).shardOf;
  const isInOrder = shardIndexes.every((index, n) => index === n);
  return {
    homeOf: isInOrder ? shardOf : (bytes, start, end) => shardIndexes[shardOf(bytes, start, end)]!,
    shardIndexes,
    keepsTags: layoutConfig.hashTags || shardIndexes.length === 1,
    isCluster,
  };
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
  const to = keyMapOf(layout, indexesOf(staying.map(({ name }) => name)), map);
  return { members, to, from: move === null ? to : keyMapOf(move.from, indexesOf(oldNames), map) };
}
