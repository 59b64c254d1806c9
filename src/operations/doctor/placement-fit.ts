// Works out from sampled keys which placement put them where they are. No I/O.

import { LRUCache } from 'lru-cache';
import { TagSyntax, withHashTags } from '../../placement/hash-tag.js';
import { createPlacement, ruleOf, type PlacementOptions } from '../../placement/placement.js';
import type { KeyRule } from '../../placement/rule.js';
import {
  commonCandidates,
  putsAllOnOneShard,
  rareCandidates,
  unweighted,
} from './placement-candidates.js';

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

/**
 * There are hundreds of rare candidates, so one of them would often explain a few more keys by
 * chance. It must find this many that the best fit so far misses. Keys with one tag count as one.
 */
const MIN_GAIN = { forAnotherRing: 16, forOtherTags: 6 };

/** A rare candidate is first tried on this many keys, and dropped unless it groups most of them. */
const SCREENING = { servers: 16, keysEach: 24, share: 0.7 };

/** Candidates that differ only in their hash tags follow each other, and share what is slow to build. */
class Rules {
  private readonly recent = new LRUCache<string, KeyRule>({ max: 3 });

  of(options: PlacementOptions): KeyRule {
    const { placement, hash, hashTags, hashTagDelimiters, shards } = options;
    const id = JSON.stringify([placement, hash, shards.map((it) => [it.name, it.weight])]);
    const rule =
      this.recent.get(id) ?? createPlacement({ placement, hash, hashTags: false, shards }).shardOf;
    this.recent.set(id, rule);
    return hashTags ? withHashTags(rule, hashTagDelimiters) : rule;
  }
}

interface Trial {
  readonly fit: Fit;
  /** The sampled keys that the fit would not find. */
  readonly missed: readonly Buffer[];
}

function trialOf(
  options: PlacementOptions,
  places: readonly number[],
  samples: Samples,
  rules: Rules,
): Trial {
  const shardOf = rules.of(options);
  const missed = places.flatMap((place, n) =>
    samples[place]!.filter((key) => shardOf(key, 0, key.length) !== n),
  );
  return {
    fit: { ...ruleOf(options), shards: options.shards, places, misplaced: missed.length },
    missed,
  };
}

/**
 * A placement rule sends a key to a position in the shard list, whichever server is there. So each
 * server is given the position that most of its keys hash to, and the clearest matches are made
 * first. Servers without keys fill the positions that are left.
 */
function matchServersToPositions(shardOf: KeyRule, samples: Samples): number[] {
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

/**
 * Tries the servers in the order that fits best. Under `jedis` a server keeps its name when it
 * changes position. Under the other rules it takes the name of its new position.
 */
function rearranged(options: PlacementOptions, samples: Samples, rules: Rules): Trial {
  const { placement, shards } = options;
  if (placement !== 'jedis')
    return trialOf(options, matchServersToPositions(rules.of(options), samples), samples, rules);
  // A position's first points on the ring are the same at any weight, so weights are left out here.
  const places = matchServersToPositions(
    rules.of({ ...options, shards: unweighted(shards) }),
    samples,
  );
  return trialOf(
    { ...options, shards: places.map((place) => shards[place]!) },
    places,
    samples,
    rules,
  );
}

/** True if the rule sends most of each server's keys to one position, as any rule that fits must. */
function groupsKeys(shardOf: KeyRule, samples: Samples): boolean {
  let tried = 0;
  let grouped = 0;
  for (const keys of samples.filter(({ length }) => length > 0).slice(0, SCREENING.servers)) {
    const votes = samples.map(() => 0);
    const step = Math.ceil(keys.length / SCREENING.keysEach);
    for (let n = 0; n < keys.length; n += step, tried++)
      votes[shardOf(keys[n]!, 0, keys[n]!.length)]!++;
    grouped += Math.max(...votes);
  }
  return grouped >= SCREENING.share * tried;
}

function isBetterBeyondChance({ fit, missed }: Trial, best: Trial): boolean {
  if (fit.misplaced >= best.fit.misplaced) return false;
  const tags = new TagSyntax(fit.hashTagDelimiters);
  const stillMissed = new Set(missed);
  const gained = best.missed
    .filter((key) => !stillMissed.has(key))
    .map((key) => (fit.hashTags ? tags.hashedPartOf(key) : key).toString('latin1'));
  const isSameRing =
    fit.placement === best.fit.placement &&
    fit.hash === best.fit.hash &&
    fit.shards === best.fit.shards;
  return new Set(gained).size >= (isSameRing ? MIN_GAIN.forOtherTags : MIN_GAIN.forAnotherRing);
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
  const rules = new Rules();
  const allowedMisses = MAX_MISPLACED_SHARE * samples.flat().length;
  const present = trialOf(own, asListed, samples, rules);
  const candidates = commonCandidates(own);
  let best = present;
  // A rule is slow to build for many shards, so the search ends at the first perfect fit.
  for (const options of candidates) {
    if (best.fit.misplaced === 0) break;
    const trial = trialOf(options, asListed, samples, rules);
    if (trial.fit.misplaced < best.fit.misplaced) best = trial;
  }
  for (const options of candidates.toSorted(jedisFirst)) {
    if (best.fit.misplaced === 0) break;
    const trial = rearranged(options, samples, rules);
    if (trial.fit.misplaced < best.fit.misplaced) best = trial;
  }
  // A candidate that merely misses fewer keys is no measure for the rare ones.
  if (best.fit.misplaced > allowedMisses) best = present;
  for (const options of rareCandidates(own, samples)) {
    if (best.fit.misplaced < MIN_GAIN.forOtherTags) break;
    // Under `jedis` the weights follow the order, so a list in the wrong order groups keys poorly.
    const isScreened = options.placement !== 'jedis' || options.hashTagDelimiters !== undefined;
    if (isScreened && !groupsKeys(rules.of(options), samples)) continue;
    const trials = [trialOf(options, asListed, samples, rules)];
    if (!putsAllOnOneShard(options)) trials.push(rearranged(options, samples, rules));
    for (const trial of trials) {
      if (trial.fit.misplaced <= allowedMisses && isBetterBeyondChance(trial, best)) best = trial;
    }
  }
  return best === present ? null : best.fit;
}
