// Which servers a record involves, and which of them a key leaves and reaches. No I/O.

import { createPlacement } from '../placement/placement.js';
import type { KeyRule } from '../placement/rule.js';
import { slotOfKey } from '../placement/slots.js';
import type { ClusterMap } from '../topology/cluster/map.js';
import { membersOf, type LayoutConfig, type LayoutRecord, type Member } from './record.js';

/** One arrangement, in places among the members. */
export interface KeyMap {
  readonly homeOf: KeyRule;
  readonly shardIndexes: readonly number[];
  /** Keys with one hash tag have one home. */
  readonly keepsTags: boolean;
  readonly isCluster: boolean;
}

export interface MigrationMap {
  /** In a move the old shards come first, since every proxy already listens to those; but a cluster's last. */
  readonly members: readonly Member[];
  readonly to: KeyMap;
  /** The same as `to` when no move is on. */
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
  const isInOrder = shardIndexes.every((place, n) => place === n);
  return {
    homeOf: isInOrder ? shardOf : (bytes, start, end) => shardIndexes[shardOf(bytes, start, end)]!,
    shardIndexes,
    keepsTags: layoutConfig.hashTags || shardIndexes.length === 1,
    isCluster,
  };
}

/** It needs the `map` if either side is a cluster. */
export function migrationMapOf(
  { layout, move }: Pick<LayoutRecord, 'layout' | 'move'>,
  map?: ClusterMap,
): MigrationMap {
  const renamed = new Map(move?.renamed);
  const leaving = move === null ? [] : membersOf(move.from, map);
  const staying = membersOf(layout, map);
  const oldNames = leaving.map(({ name }) => renamed.get(name) ?? name);
  // A server that stays is found the way that the new arrangement says.
  const byName = new Map(leaving.map((member, n) => [oldNames[n]!, member]));
  for (const member of staying) byName.set(member.name, member);
  const members = [...byName.values()].sort(
    (a, b) => Number(a.isCluster ?? 0) - Number(b.isCluster ?? 0),
  );
  const placesOf = (wanted: readonly string[]): number[] =>
    wanted.map((name) => members.indexOf(byName.get(name)!));
  const to = keyMapOf(layout, placesOf(staying.map(({ name }) => name)), map);
  return { members, to, from: move === null ? to : keyMapOf(move.from, placesOf(oldNames), map) };
}
