// Works out from sampled keys which placement put them where they are. No I/O.

import { createPlacement, PLACEMENT_NAMES } from '../../placement/placement.js';
import type { PlacementOptions } from '../../placement/placement.js';
import type { WeightedShard } from '../../placement/rule.js';

/** Holds a sample of keys for each shard, in the order of the shard list. */
export type Samples = readonly (readonly Buffer[])[];

export interface Fit extends PlacementOptions {
  /** For each of `shards`, this gives the index of its server in the present shard list. */
  readonly places: readonly number[];
  readonly misplaced: number;
}

/**
 * Old fleets have some misplaced keys, so a placement still fits if it misses this share of them.
 */
const MAX_MISPLACED_SHARE = 0.1;

/** With fewer keys than this for each shard, a placement may fit by chance. */
export const CONVINCING_KEYS = 10;

function fitOf(options: PlacementOptions, places: readonly number[], samples: Samples): Fit {
  const { shardOf } = createPlacement(options);
  const misplaced = places
    .map((place, n) => samples[place]!.filter((key) => shardOf(key, 0, key.length) !== n).length)
    .reduce((sum, it) => sum + it, 0);
  return { ...options, places, misplaced };
}

/**
 * A placement rule sends a key to a position in the shard list, whichever server is there. So each
 * server is given the position that most of its keys hash to, and the clearest matches are made
 * first. Servers without keys fill the positions that are left.
 */
function matchServersToPositions(options: PlacementOptions, samples: Samples): number[] {
  const { shardOf } = createPlacement(options);
  const matches = samples.flatMap((keys, place) => {
    const votes = samples.map(() => 0);
    for (const key of keys) votes[shardOf(key, 0, key.length)]!++;
    return votes.map((tally, position) => ({ place, position, tally }));
  });
  const moves = ({ place, position }: (typeof matches)[number]): number =>
    Number(place !== position);
  const places = samples.map(() => -1);
  const assigned = new Set<number>();
  for (const { place, position } of matches.sort(
    (a, b) => b.tally - a.tally || moves(a) - moves(b),
  )) {
    if (assigned.has(place) || places[position] !== -1) continue;
    places[position] = place;
    assigned.add(place);
  }
  return places;
}

function unweighted(shards: readonly WeightedShard[]): WeightedShard[] {
  return shards.map(({ name }) => ({ name, weight: 1 }));
}

/**
 * Tries the servers in the order that fits best. Under `jedis` a server keeps its name when it
 * changes position. Under the other rules it takes the name of its new position.
 */
function rearranged(options: PlacementOptions, samples: Samples): Fit {
  const { placement, shards } = options;
  if (placement !== 'jedis')
    return fitOf(options, matchServersToPositions(options, samples), samples);
  // A position's first points on the ring are the same at any weight, so weights are left out here.
  const places = matchServersToPositions({ ...options, shards: unweighted(shards) }, samples);
  return fitOf({ ...options, shards: places.map((place) => shards[place]!) }, places, samples);
}

/** Jedis is tried first, because a reordered list is likelier than servers with swapped names. */
function jedisFirst(a: PlacementOptions, b: PlacementOptions): number {
  return Number(b.placement === 'jedis') - Number(a.placement === 'jedis');
}

/**
 * Finds the placement that fits the samples best. If several fit equally well, it returns the one
 * that differs least from `own`. It returns null if none fits better than `own`.
 */
export function findFit(own: PlacementOptions, samples: Samples): Fit | null {
  const asListed = samples.map((_, place) => place);
  const hasWeights = own.shards.some(({ weight }) => weight !== 1);
  const lists = hasWeights ? [own.shards, unweighted(own.shards)] : [own.shards];
  const candidates = lists.flatMap((shards) =>
    [...new Set([own.placement, ...PLACEMENT_NAMES])].flatMap((placement) => {
      const usual = placement === own.placement ? own.hashTags : placement !== 'jedis';
      return [usual, !usual].map((hashTags) => ({ placement, hashTags, shards }));
    }),
  );
  const present = fitOf(own, asListed, samples);
  let best = present;
  // A rule is slow to build for many shards, so the search ends at the first perfect fit.
  for (const options of candidates) {
    if (best.misplaced === 0) break;
    const fit = fitOf(options, asListed, samples);
    if (fit.misplaced < best.misplaced) best = fit;
  }
  for (const options of candidates.toSorted(jedisFirst)) {
    if (best.misplaced === 0) break;
    const fit = rearranged(options, samples);
    if (fit.misplaced < best.misplaced) best = fit;
  }
  return best !== present && best.misplaced <= MAX_MISPLACED_SHARE * samples.flat().length
    ? best
    : null;
}
