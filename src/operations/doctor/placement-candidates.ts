// Lists the placements that may have put sampled keys where they are. No I/O.

import type { Address } from '../../io/address.js';
import { BRACES, TagSyntax } from '../../placement/hash-tag.js';
import { hashesOf, isJedis, PLACEMENT_NAMES, ruleOf } from '../../placement/placement.js';
import type { PlacementName, PlacementOptions, PlacementRule } from '../../placement/placement.js';
import type { WeightedShard } from '../../placement/rule.js';
import { unnamedServerName } from '../../placement/twemproxy.js';

type Shards = readonly (WeightedShard & { readonly address?: Address })[];
type TagChoice = Pick<PlacementRule, 'hashTags' | 'hashTagDelimiters'>;

const COMMON_PLACEMENTS: readonly PlacementName[] = ['slots', 'jedis', 'ketama', 'modulo'];
const BRACKETS = ['[]', '()', '<>'];
const PUNCTUATION = /[ -/:-@[-`{-~]/g;
/** Delimiters are guessed from the start of this many keys, and the most frequent pairs are tried. */
const GUESSING = { keys: 1000, bytes: 128, pairs: 24 };

export function unweighted(shards: Shards): WeightedShard[] {
  return shards.map((shard) => ({ ...shard, weight: 1 }));
}

function weightingsOf(shards: Shards): Shards[] {
  return shards.some(({ weight }) => weight !== 1) ? [shards, unweighted(shards)] : [shards];
}

/** Adds the list that twemproxy would have had if its servers had no names, where that differs. */
function namingsOf(shards: Shards): Shards[] {
  const unnamed = shards.flatMap(({ weight, address }) =>
    address ? { name: unnamedServerName(address.host, address.port), weight } : [],
  );
  const isUsable = new Set(unnamed.map(({ name }) => name)).size === shards.length;
  const differs = isUsable && unnamed.some(({ name }, n) => name !== shards[n]!.name);
  return differs ? [shards, unnamed] : [shards];
}

/** Gives the choices with braces and without tags. The likelier one comes first. */
function usualTagsOf(placement: PlacementName, own: PlacementRule): TagChoice[] {
  const usual = placement === own.placement ? own.hashTags : !isJedis(placement);
  return [{ hashTags: usual }, { hashTags: !usual }];
}

/** Returns the pairs of punctuation that give the most keys a tag. In a tie, brackets come first. */
function likelyDelimiters(samples: readonly (readonly Buffer[])[]): string[] {
  const keys = samples.flat();
  const step = Math.ceil(keys.length / GUESSING.keys);
  const tallies = new Map(BRACKETS.map((pair) => [pair, { tags: new TagSyntax(pair), keys: 0 }]));
  for (const key of keys.filter((_, n) => n % step === 0)) {
    const marks = [...new Set(key.toString('latin1', 0, GUESSING.bytes).match(PUNCTUATION))];
    for (const pair of marks.flatMap((open) => marks.map((close) => open + close))) {
      const tally = tallies.get(pair) ?? { tags: new TagSyntax(pair), keys: 0 };
      if (tally.tags.tagOf(key) !== null) tally.keys++;
      tallies.set(pair, tally);
    }
  }
  return [...tallies]
    .filter(([pair, tally]) => pair !== BRACES && tally.keys > 0)
    .sort(([, a], [, b]) => b.keys - a.keys)
    .slice(0, GUESSING.pairs)
    .map(([pair]) => pair);
}

/**
 * Twemproxy's `crc32` has only 15 bits, so on a ring nearly every key goes to the first point. With
 * the right names, that would fit any fleet whose keys are all on one shard.
 */
export function putsAllOnOneShard({ placement, hash }: PlacementRule): boolean {
  return placement === 'ketama' && hash === 'crc32';
}

/** Lists the layout's own rule, and the usual placements with their default hashes. */
export function commonCandidates(own: PlacementOptions): PlacementOptions[] {
  return weightingsOf(own.shards).flatMap((shards) =>
    [...new Set([own.placement, ...COMMON_PLACEMENTS])].flatMap((placement) => {
      const base = placement === own.placement ? own : { placement };
      return usualTagsOf(placement, own).map((tags) => ({
        ...ruleOf({ ...base, ...tags }),
        shards,
      }));
    }),
  );
}

/** Yields every placement with every hash, and with each pair of delimiters that the keys suggest. */
export function* rareCandidates(
  own: PlacementOptions,
  samples: readonly (readonly Buffer[])[],
): Generator<PlacementOptions> {
  const tagsIn = (hashTagDelimiters: string): TagChoice => ({ hashTags: true, hashTagDelimiters });
  const ownTags = own.hashTagDelimiters === undefined ? [] : [tagsIn(own.hashTagDelimiters)];
  const guessedTags = likelyDelimiters(samples).map(tagsIn);
  for (const placement of new Set([own.placement, ...PLACEMENT_NAMES])) {
    const hashes = hashesOf(placement);
    const isTwemproxy = placement === 'ketama' || placement === 'modulo';
    const lists = weightingsOf(own.shards).flatMap((it) => (isTwemproxy ? namingsOf(it) : [it]));
    const tagChoices = [...ownTags, ...usualTagsOf(placement, own), ...guessedTags];
    for (const shards of lists) {
      for (const hash of hashes.length === 0 ? [undefined] : hashes) {
        const rules = tagChoices.map((tags) => ruleOf({ placement, hash, ...tags }));
        for (const rule of rules) {
          if (!putsAllOnOneShard(rule) || own.placement === 'ketama') yield { ...rule, shards };
        }
      }
    }
  }
}
