// Works out from sampled keys whether masters that a layout lacks were once shards of it. No I/O.

import { TagSyntax } from '../../placement/hash-tag.js';
import { createPlacement, type PlacementOptions } from '../../placement/placement.js';
import { slotOf } from '../../placement/slots.js';
import { findFit, type Samples } from './placement-fit.js';

export interface Candidate {
  readonly name: string;
  readonly keys: readonly Buffer[];
}

/** Holds a layout to try. `samples` has the sampled keys of the server at each of its positions. */
interface TrialLayout {
  readonly layout: PlacementOptions;
  readonly samples: Samples;
}

/** Old fleets have some misplaced keys, so a shard fits a layout if this share of its keys does. */
const FITTING_SHARE = 0.9;
/**
 * Another application's keys may fit by chance. A fit counts only if that is less likely than this.
 */
const MAX_CHANCE = 1e-4;
const LIKELY_WEIGHTS = [1, 2, 3, 4];

/** Keys with one hash tag move together, so they are one piece of evidence. */
function onePerSlot(keys: readonly Buffer[], tags: TagSyntax): Buffer[] {
  const entries = keys.map((key): [number, Buffer] => {
    const hashed = tags.hashedPartOf(key);
    return [slotOf(hashed, 0, hashed.length), key];
  });
  return [...new Map(entries).values()];
}

/**
 * Returns Chernoff's bound on the chance that `hits` of `total` keys land on a shard with `share`.
 */
function chanceOfFit(hits: number, total: number, share: number): number {
  if (hits <= share * total) return 1;
  const term = (seen: number, expected: number): number =>
    seen === 0 ? 0 : seen * Math.log(seen / expected);
  return Math.exp(-term(hits, share * total) - term(total - hits, (1 - share) * total));
}

/** Counts, for each position, how many of its server's keys the layout would find there. */
function hitsOf({ layout, samples }: TrialLayout): number[] {
  const { shardOf } = createPlacement(layout);
  return samples.map((keys, n) => keys.filter((key) => shardOf(key, 0, key.length) === n).length);
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, it) => total + it, 0);
}

/** Gives the candidates whose keys the trial's layout explains. */
function explainedBy(trial: TrialLayout, candidates: readonly Candidate[]): Candidate[] {
  const { layout, samples } = trial;
  const hits = hitsOf(trial);
  // Jedis and modulo place keys by position, so the keys of any fleet's fourth shard would fit a
  // fourth shard here. The listed shards' keys must therefore fit as well.
  const isByPosition = layout.placement === 'jedis' || layout.placement === 'modulo';
  if (isByPosition && sum(hits) < FITTING_SHARE * samples.flat().length) return [];
  const weights = layout.shards.map(({ weight }) => weight);
  return candidates.filter(({ keys }) => {
    const n = samples.indexOf(keys);
    const chance = chanceOfFit(hits[n]!, keys.length, weights[n]! / sum(weights));
    return hits[n]! >= FITTING_SHARE * keys.length && chance < MAX_CHANCE;
  });
}

function* trialsOf(
  own: TrialLayout,
  added: readonly Candidate[],
  isOwnFitting: boolean,
): Generator<TrialLayout> {
  const samples = [...own.samples, ...added.map(({ keys }) => keys)];
  const extended = (weight: number): PlacementOptions => ({
    ...own.layout,
    shards: [...own.layout.shards, ...added.map(({ name }) => ({ name, weight }))],
  });
  for (const weight of new Set([...own.layout.shards.map((it) => it.weight), ...LIKELY_WEIGHTS])) {
    yield { layout: extended(weight), samples };
  }
  // The search for another rule or order is slow, and needless when the listed shards' keys fit.
  const fit = isOwnFitting ? null : findFit(extended(1), samples);
  if (fit !== null) yield { layout: fit, samples: fit.places.map((place) => samples[place]!) };
}

/** Returns the names of the masters that were shards, each with the layout that its keys fit. */
export function findOmitted(
  layout: PlacementOptions,
  samples: Samples,
  masters: readonly Candidate[],
): Map<string, PlacementOptions> {
  const omitted = new Map<string, PlacementOptions>();
  const tags = new TagSyntax(layout.hashTagDelimiters);
  const candidates = masters.map(({ name, keys }) => ({ name, keys: onePerSlot(keys, tags) }));
  if (candidates.length === 0) return omitted;
  const own = { layout, samples: samples.map((keys) => onePerSlot(keys, tags)) };
  const isOwnFitting = sum(hitsOf(own)) >= FITTING_SHARE * own.samples.flat().length;
  // Under `modulo`, keys fit only once every missing shard is back. So the candidates are also
  // tried together: those that are named like the listed shards, and then all of them.
  const stemOf = ({ name }: { name: string }): string => name.replace(/\d+/g, '');
  const similarlyNamed = candidates.filter((it) => layout.shards.map(stemOf).includes(stemOf(it)));
  const groups = [similarlyNamed, candidates].filter(({ length }) => length > 1);
  for (const group of [...candidates.map((it) => [it]), ...groups]) {
    for (const trial of trialsOf(own, group, isOwnFitting)) {
      const open = group.filter(({ name }) => !omitted.has(name));
      for (const { name } of explainedBy(trial, open)) omitted.set(name, trial.layout);
      if (group.every(({ name }) => omitted.has(name))) break;
    }
  }
  return omitted;
}
