// Tests which clients are closed when all of them together hold too much memory.

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { checkBudget, type BufferUse } from '../../src/server/memory-budget.js';
import { SEEDED } from '../resp/splits.js';

const MIB = 1024 * 1024;
const holding = (mebibytes: number, largest = 0, isClosable = true): BufferUse => ({
  bytes: mebibytes * MIB,
  largestFrame: largest * MIB,
  isClosable,
});

it.each([
  [0, false],
  [5, false],
  [6, true],
  [10, true],
])('closes nobody at %i MiB of 10, and reports pressure only past half', (held, isMemoryTight) => {
  expect(checkBudget([holding(held)], 10 * MIB)).toEqual({
    total: held * MIB,
    isMemoryTight,
    evicted: [],
  });
});

it('closes those that hold most, and no more than it must', () => {
  const bufferUses = [holding(4), holding(9), holding(5), holding(7)];
  expect(checkBudget(bufferUses, 10 * MIB).evicted).toEqual([holding(9), holding(7)]);
});

it('lets one frame of any size pass, but not two', () => {
  expect(checkBudget([holding(100, 100), holding(1)], 10 * MIB)).toMatchObject({
    isMemoryTight: false,
    evicted: [],
  });
  expect(checkBudget([holding(100, 100), holding(90, 90)], 10 * MIB).evicted).toHaveLength(1);
});

it('counts clients that have left or hold little, but closes neither', () => {
  const bufferUses = [holding(20, 0, false), ...Array<BufferUse>(80).fill(holding(0.25))];
  expect(checkBudget(bufferUses, 10 * MIB)).toEqual({
    total: 40 * MIB,
    isMemoryTight: true,
    evicted: [],
  });
});

it('leaves the rest within the limit, and spares nobody who holds more than one closed', () => {
  fc.assert(
    fc.property(
      fc.array(fc.integer({ min: 1, max: 50 })),
      fc.integer({ min: 1, max: 200 }),
      (sizes, limit) => {
        const bufferUses = sizes.map((size) => holding(size));
        const { evicted } = checkBudget(bufferUses, limit * MIB);
        const spared = bufferUses.filter((it) => !evicted.includes(it)).map(({ bytes }) => bytes);
        expect(spared.reduce((sum, bytes) => sum + bytes, 0)).toBeLessThanOrEqual(limit * MIB);
        expect(Math.max(0, ...spared)).toBeLessThanOrEqual(evicted.at(-1)?.bytes ?? Infinity);
      },
    ),
    SEEDED,
  );
});
