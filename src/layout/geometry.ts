// Which servers a record involves, and which of them a key leaves and reaches. No I/O.

import { createPlacement } from '../placement/placement.js';
import type { KeyRule } from '../placement/rule.js';
import { membersOf, type Arrangement, type LayoutRecord, type Member } from './record.js';

/** One arrangement, in places among the members. */
export interface Side {
  readonly homeOf: KeyRule;
  readonly places: readonly number[];
  /** Keys with one hash tag have one home. */
  readonly keepsTags: boolean;
}

export interface Geometry {
  /** In a move the old shards come first, since every proxy already listens to those. */
  readonly members: readonly Member[];
  readonly to: Side;
  /** The same as `to` when no move is on. */
  readonly from: Side;
}

function sideOf(arrangement: Arrangement, places: readonly number[]): Side {
  const { shardOf } = createPlacement(arrangement);
  const isInOrder = places.every((place, n) => place === n);
  return {
    homeOf: isInOrder ? shardOf : (bytes, start, end) => places[shardOf(bytes, start, end)]!,
    places,
    keepsTags: arrangement.hashTags || places.length === 1,
  };
}

export function geometryOf({ layout, move }: Pick<LayoutRecord, 'layout' | 'move'>): Geometry {
  const renamed = new Map(move?.renamed);
  const leaving = move === null ? [] : membersOf(move.from);
  const oldNames = leaving.map(({ name }) => renamed.get(name) ?? name);
  // A server that stays is found the way that the new arrangement says.
  const byName = new Map(leaving.map((member, n) => [oldNames[n]!, member]));
  for (const member of membersOf(layout)) byName.set(member.name, member);
  const names = [...byName.keys()];
  const placesOf = (wanted: readonly string[]): number[] => wanted.map((it) => names.indexOf(it));
  const to = sideOf(layout, placesOf(layout.shards.map(({ name }) => name)));
  return {
    members: [...byName.values()],
    to,
    from: move === null ? to : sideOf(move.from, placesOf(oldNames)),
  };
}
