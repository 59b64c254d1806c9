// The proxy's glob patterns match what Redis's own do.

import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { matchesGlob } from '../../../src/commands/spec/glob.js';
import { startNode } from '../../../src/operations/local-fleet/fleet.js';
import { Connection } from '../../support/connection.js';

const textOf = (characters: string, maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...characters), maxLength });

it('matches the keys that KEYS does', async () => {
  const redis = await startNode();
  onTestFinished(() => redis.stop());
  const connection = await Connection.open(redis.address);
  onTestFinished(() => connection.close());
  const keys = [...new Set(fc.sample(textOf('aabbc-^]\\[*', 4), { numRuns: 600, seed: 1 }))];
  await connection.call('MSET', ...keys.flatMap((key) => [key, 1]));
  // KEYS takes a lone star to mean everything, without matching.
  const patterns = textOf('abc**?[[]]^-\\', 8).filter((pattern) => pattern !== '*');
  await fc.assert(
    fc.asyncProperty(patterns, async (pattern) => {
      const expected = (await connection.call('KEYS', pattern)) as string[];
      expect(keys.filter((key) => matchesGlob(pattern, key)).sort()).toEqual(expected.sort());
    }),
    { numRuns: 3000, seed: 1 },
  );
});

it('comes to an end on a pattern of many stars', () => {
  expect(matchesGlob(`${'a*'.repeat(50)}b`, 'a'.repeat(1000))).toBe(false);
});
