// Works out from sampled keys which placement put them where they are. No I/O.

import { createPlacement, PLACEMENT_NAMES } from '../../placement/placement.js';
import type { PlacementOptions } from '../../placement/placement.js';
import type { WeightedShard } from '../../placement/rule.js';

/** For each shard of a list, keys that it holds. */
export type Samples = readonly (readonly Buffer[])[];

export interface Fit extends PlacementOptions {
  /** For each of `shards`, the place in the present list of the server that it must be. */
  readonly places: readonly number[];
  readonly misplaced: number;
}

/** Old fleets have strays, so a placement that explains the rest still fits. */
const TOLERATED = 0.1;

function fitOf(options: PlacementOptions, places: readonly number[], samples: Samples): Fit {
  const { shardOf } = createPlacement(options);
  const misplaced = places
    .map((place, n) => samples[place]!.filter((key) => shardOf(key, 0, key.length) !== n).length)
    .reduce((sum, it) => sum + it, 0);
  return { ...options, places, misplaced };
}

/**
 * A rule sends a key to a position in the list, whichever server stands there. So each server's keys
 * vote for its position, and the clearest votes are honoured first. Servers without keys fill the gaps.
 */
function electPlaces(options: PlacementOptions, samples: Samples): number[] {
  const { shardOf } = createPlacement(options);
  const ballots = samples.flatMap((keys, place) => {
    const votes = samples.map(() => 0);
    for (const key of keys) votes[shardOf(key, 0, key.length)]!++;
    return votes.map((tally, position) => ({ place, position, tally }));
  });
  const moves = ({ place, position }: (typeof ballots)[number]): number =>
    Number(place !== position);
  const places = samples.map(() => -1);
  const seated = new Set<number>();
  for (const { place, position } of ballots.sort(
    (a, b) => b.tally - a.tally || moves(a) - moves(b),
  )) {
    if (seated.has(place) || places[position] !== -1) continue;
    places[position] = place;
    seated.add(place);
  }
  return places;
}

function unweighted(shards: readonly WeightedShard[]): WeightedShard[] {
  return shards.map(({ name }) => ({ name, weight: 1 }));
}

/** In `jedis` a server takes its name along to its position. Under the other rules it takes that position's name. */
function rearranged(options: PlacementOptions, samples: Samples): Fit {
  const { placement, shards } = options;
  if (placement !== 'jedis') return fitOf(options, electPlaces(options, samples), samples);
  // A position's first points are the same at any weight, so the vote needs no weights.
  const places = electPlaces({ ...options, shards: unweighted(shards) }, samples);
  return fitOf({ ...options, shards: places.map((place) => shards[place]!) }, places, samples);
}

/** A list in another order is likelier than servers under each other's names. */
function jedisFirst(a: PlacementOptions, b: PlacementOptions): number {
  return Number(b.placement === 'jedis') - Number(a.placement === 'jedis');
}

/** Of those that fit equally well, the one that changes least. Null when none fits better than `own`. */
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
  return best !== present && best.misplaced <= TOLERATED * samples.flat().length ? best : null;
}
