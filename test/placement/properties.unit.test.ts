// Tests the properties that placements have for any shards and any keys, on seeded random cases.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createPlacement, PLACEMENT_NAMES } from '../../src/placement/placement.js';
import type { PlacementName } from '../../src/placement/placement.js';
import type { WeightedShard } from '../../src/placement/rule.js';
import { sampleKeys } from './sample-keys.js';

const RUNS = { seed: 16384, numRuns: 40 };
const KEYS = sampleKeys(500);

const shardLists = fc.uniqueArray(
  fc.record({
    name: fc.string({ unit: 'grapheme', minLength: 1, maxLength: 8 }),
    weight: fc.integer({ min: 1, max: 5 }),
  }),
  { selector: ({ name }) => name, minLength: 2, maxLength: 8 },
);

/** These bytes have many braces, so that hash tags start and end both inside and outside a key. */
const anyBytes = fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0x7b, 0x7d)), { maxLength: 24 });
const bytesWithout = (brace: string, minLength: number) =>
  fc.array(
    fc.nat(255).filter((byte) => byte !== brace.charCodeAt(0)),
    { minLength },
  );
const many = <T>(item: fc.Arbitrary<T>) => fc.array(item, { minLength: 30, maxLength: 30 });

function homes(placement: PlacementName, shards: WeightedShard[], keys = KEYS): string[] {
  const { shardOf } = createPlacement({ placement, hashTags: true, shards });
  return keys.map((key) => shards[shardOf(key, 0, key.length)]!.name);
}

describe('placement', () => {
  it.each(['slots', 'ketama', 'modulo'] as const)('%s ignores the order of the list', (name) => {
    const orders = shardLists.chain((shards) =>
      fc.tuple(fc.constant(shards), fc.shuffledSubarray(shards, { minLength: shards.length })),
    );
    fc.assert(
      fc.property(orders, ([shards, shuffled]) => {
        expect(homes(name, shuffled)).toEqual(homes(name, shards));
      }),
      RUNS,
    );
  });

  it.each(['slots', 'jedis'] as const)('%s moves keys only to a newly appended shard', (name) => {
    fc.assert(
      fc.property(shardLists, (shards) => {
        const before = homes(name, shards.slice(0, -1));
        const destinations = homes(name, shards).filter((home, i) => home !== before[i]);
        expect(new Set(destinations)).toEqual(new Set([shards.at(-1)!.name]));
      }),
      RUNS,
    );
  });

  it.each(PLACEMENT_NAMES)('%s puts keys with the same tag on the same shard', (name) => {
    const parts = many(fc.tuple(bytesWithout('{', 0), bytesWithout('}', 1), anyBytes));
    fc.assert(
      fc.property(shardLists, parts, (shards, cases) => {
        const bare = cases.map(([, tag]) => Buffer.from([0x7b, ...tag, 0x7d]));
        const whole = cases.map(([head, , tail], i) =>
          Buffer.from([...head, ...bare[i]!, ...tail]),
        );
        expect(homes(name, shards, whole)).toEqual(homes(name, shards, bare));
      }),
      RUNS,
    );
  });

  it.each(PLACEMENT_NAMES)('%s ignores the bytes around a key in a larger buffer', (placement) => {
    const parts = many(fc.tuple(anyBytes, anyBytes, anyBytes));
    fc.assert(
      fc.property(shardLists, fc.boolean(), parts, (shards, hashTags, cases) => {
        const { shardOf } = createPlacement({ placement, hashTags, shards });
        for (const [before, key, after] of cases) {
          const buffer = Buffer.from([...before, ...key, ...after]);
          const alone = shardOf(Buffer.from(key), 0, key.length);
          expect(shardOf(buffer, before.length, before.length + key.length)).toBe(alone);
        }
      }),
      RUNS,
    );
  });
});
