// The `slots` placement spreads slots evenly, and its table never changes.

import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import type { WeightedShard } from '../../src/placement/rule.js';
import { SLOT_COUNT, slotTable } from '../../src/placement/slots.js';

const equalShards = (count: number, nameOf: (i: number) => string) =>
  Array.from({ length: count }, (_, i) => ({ name: nameOf(i), weight: 1 }));

/** Returns the largest relative difference between a shard's count of slots and its fair share. */
function worstDeviation(shards: WeightedShard[]): number {
  const table = slotTable(shards);
  const totalWeight = shards.reduce((sum, { weight }) => sum + weight, 0);
  const deviations = shards.map(({ weight }, i) => {
    const owned = table.filter((owner) => owner === i).length;
    return Math.abs(owned / ((SLOT_COUNT * weight) / totalWeight) - 1);
  });
  return Math.max(...deviations);
}

describe('the slots placement', () => {
  it.each<[string, (i: number) => string]>([
    ['shard-0', (i) => `shard-${i}`],
    ['mymaster1', (i) => `mymaster${i + 1}`],
    ['0', (i) => String(i)],
    ['a', (i) => String.fromCharCode(0x61 + i)],
    ['prod-eu-redis-001', (i) => `prod-eu-redis-${String(i + 1).padStart(3, '0')}`],
    ['10.0.0.1:6379', (i) => `10.0.0.${i + 1}:6379`],
  ])('keeps up to 16 equal shards named like %s within a tenth of the mean', (_, nameOf) => {
    for (let count = 2; count <= 16; count++) {
      expect(worstDeviation(equalShards(count, nameOf)), `${count} shards`).toBeLessThan(0.1);
    }
  });

  it.each([[[1, 2]], [[1, 2, 3, 4]], [[1, 1, 10]], [[1000, 500, 250]]])(
    'deals slots in proportion to the weights %j',
    (weights) => {
      const shards = weights.map((weight, i) => ({ name: `orders-${i}`, weight }));
      expect(worstDeviation(shards)).toBeLessThan(0.1);
    },
  );

  // The table is a storage format. If this fails, stored keys would be lost: fix the code, and
  // never these digests. Each is the SHA-256 of the table, at one byte per slot.
  it.each([
    [
      equalShards(3, (i) => `orders-${i}`),
      'c9fd1fba55eef962755d3f276d8e95766efe1b40fc339bfd6ad601b4ded7169f',
    ],
    [
      equalShards(16, (i) => `shard${i}`),
      'f66958eca1e9ac51a937ed48ecb8a74b64fc4d1262fbd64babaccc9539a7b73b',
    ],
    [
      Object.entries({ a: 1, 订单: 2, '007': 1000, b: 300 }).map(([name, weight]) => ({
        name,
        weight,
      })),
      'b04675a7b4e200d53490af834e6f3f49888da3235760415d1fa39bfda1c52292',
    ],
  ])('never changes its table (%#)', (shards, digest) => {
    const table = Uint8Array.from(slotTable(shards));
    expect(createHash('sha256').update(table).digest('hex')).toBe(digest);
  });
});
