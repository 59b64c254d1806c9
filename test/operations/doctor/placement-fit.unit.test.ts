// Deducing a placement, and an order of shards, from where keys are.

import { describe, expect, it } from 'vitest';
import { findFit } from '../../../src/operations/doctor/placement-fit.js';
import {
  createPlacement,
  hashesOf,
  PLACEMENT_NAMES,
  ruleOf,
  type PlacementOptions,
} from '../../../src/placement/placement.js';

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

  const everyRing = PLACEMENT_NAMES.flatMap((placement) =>
    hashesOf(placement).map((hash) => [placement, hash] as const),
  );

  it.each(everyRing)('names %s with the hash %s', (placement, hash) => {
    // With a power of two of shards, some of the FNV hashes place every key alike.
    const listed = {
      placement: 'ketama',
      hash: hash === 'md5' ? 'hsieh' : 'md5',
      hashTags: true,
      shards: shardsOf(5),
    } as const;
    const truth = { placement, hash, hashTags: false, shards: listed.shards };
    const fit = findFit(listed, placed(truth))!;
    expect([fit.placement, fit.hash, fit.misplaced]).toEqual([placement, ruleOf(truth).hash, 0]);
  });

  it.each(['::', ':}', '{:'])(
    'finds tags in %s, together with another hash',
    (hashTagDelimiters) => {
      const truth = { ...own, placement: 'ketama', hash: 'murmur', hashTagDelimiters } as const;
      expect(findFit(own, placed(truth))).toMatchObject({ ...truth, misplaced: 0 });
    },
  );

  it('deduces the order of weighted jedis shards on the MD5 ring', () => {
    const shards = shardsOf(6, (n) => 1 + (n % 3));
    const truth = {
      placement: 'jedis',
      hash: 'md5',
      hashTags: false,
      shards: shards.toReversed(),
    } as const;
    expect(findFit({ ...own, shards }, placed(truth, shards))).toMatchObject({
      ...truth,
      misplaced: 0,
    });
  });

  it("sees that twemproxy's servers had no names", () => {
    const addresses = [
      { host: '10.0.0.1', port: 6379 },
      { host: '10.0.0.2', port: 11211 },
      { host: '/run/redis.sock', port: 0 },
    ];
    const shards = ['10.0.0.1:6379', '10.0.0.2', '/run/redis.sock:'].map((name) => ({
      name,
      weight: 1,
    }));
    const truth = { placement: 'ketama', hashTags: true, shards } as const;
    const listed = shardsOf(3).map((shard, n) => ({ ...shard, address: addresses[n]! }));
    expect(findFit({ ...truth, shards: listed }, placed(truth))).toMatchObject({
      ...truth,
      places: [0, 1, 2],
    });
  });

  it('does not take keys that are grouped by their prefix for tagged ones', () => {
    const samples = ['jobs', 'cache'].map((group) =>
      Array.from({ length: 100 }, (_, n) => Buffer.from(`${n}:${group}:item`)),
    );
    expect(findFit({ ...own, shards: shardsOf(2) }, samples)).toBeNull();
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
