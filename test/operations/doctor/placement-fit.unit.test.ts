// Deducing a placement, and an order of shards, from where keys are.

import { describe, expect, it } from 'vitest';
import { findFit } from '../../../src/operations/doctor/placement-fit.js';
import { createPlacement, type PlacementOptions } from '../../../src/placement/placement.js';

function shardsOf(length: number, weightOf: (n: number) => number = () => 1) {
  return Array.from({ length }, (_, n) => ({ name: `s${n}`, weight: weightOf(n) }));
}

/** What `truth` puts on each of the shards of `listed`. */
function placed(truth: PlacementOptions, listed = truth.shards, keys = 100 * listed.length) {
  const { shardOf } = createPlacement(truth);
  const samples = new Map(listed.map(({ name }) => [name, [] as Buffer[]]));
  for (let n = 0; n < keys; n++) {
    const key = Buffer.from(n % 2 === 0 ? `${n}:user` : `cart:{${n}:user}:items`);
    samples.get(truth.shards[shardOf(key, 0, key.length)]!.name)!.push(key);
  }
  return [...samples.values()];
}

describe('findFit', () => {
  const own = { placement: 'slots', hashTags: true, shards: shardsOf(4) } as const;

  it.each([
    ['slots', false],
    ['jedis', false],
    ['jedis', true],
    ['ketama', true],
    ['ketama', false],
    ['modulo', true],
  ] as const)('names %s with hashTags %s', (placement, hashTags) => {
    const truth = { ...own, placement, hashTags };
    expect(findFit(own, placed(truth))).toMatchObject({ ...truth, misplaced: 0 });
  });

  it('deduces the order of 64 weighted jedis shards, one of them empty', () => {
    const shards = shardsOf(64, (n) => 1 + (n % 3));
    const shuffled = shards.map((_, n) => shards[(n * 37 + 11) % 64]!);
    const truth = { placement: 'jedis', hashTags: false, shards: shuffled } as const;
    const samples = placed(truth, shards).with(5, []);
    expect(findFit({ ...own, shards }, samples)).toMatchObject({ ...truth, misplaced: 0 });
  });

  it("sees that two servers have each other's names", () => {
    const [a, b, ...rest] = placed(own);
    expect(findFit(own, [b!, a!, ...rest])).toMatchObject({ ...own, places: [1, 0, 2, 3] });
  });

  it('names nothing when a shard is missing from the list, or for a few strays', () => {
    const five = placed({ ...own, placement: 'modulo', shards: shardsOf(5) });
    expect(findFit(own, five.slice(0, 4))).toBeNull();
    const samples = placed(own);
    samples[0]!.push(samples[1]![0]!);
    expect(findFit(own, samples)).toBeNull();
  });
});
