// Tests which replicas must have a write before `writes.ack: replica` acknowledges it.

import { describe, expect, it } from 'vitest';
import { confirmedBy, type Candidate } from '../../src/shard/replicas/promotion-rules.js';

function replica(
  name: string,
  held: number,
  changes: Partial<Candidate> & { priority?: number } = {},
) {
  const { priority = 100, ...rest } = changes;
  const rank = held < 0 ? Infinity : held;
  const base = { name, bestPriority: priority, ownPriority: priority, isDown: false };
  return { ...base, held, rank, seenOffset: -1, ...rest };
}

const AHEAD = replica('ahead', 900, { seenOffset: 500 });
const offsetWith = (other: Candidate) => confirmedBy([AHEAD, other]).offset;

describe('a write waits for a replica', () => {
  it.each([
    ['of equal priority', replica('other', 700), 700],
    [
      'of worse priority, which wins if the better one is away',
      replica('other', 700, { priority: 200 }),
      700,
    ],
    ['that is silent, and not yet flagged down', replica('other', -1), -1],
    [
      'of better priority, even when it is down',
      replica('other', -1, { priority: 10, isDown: true }),
      -1,
    ],
    ['of better priority, however far behind', replica('other', 100, { priority: 10 }), 100],
    ['with another stream and a high offset', replica('other', -1, { rank: 800 }), -1],
    ['whose priority of 0 Sentinel has yet to see', replica('other', 700, { ownPriority: 0 }), 700],
  ])('%s', (_, other, offset) => {
    expect(confirmedBy([AHEAD, other])).toEqual({ offset, awaited: 'other' });
  });
});

describe('a write does not wait for a replica', () => {
  it.each([
    ['that is never promoted', replica('other', 700, { priority: 0 })],
    ['that is down, and of no better priority', replica('other', -1, { isDown: true })],
    ['that Sentinel has seen the other overtake', replica('other', 499)],
    ['that has never synced', replica('other', -1, { rank: 1 })],
  ])('%s', (_, other) => {
    expect(offsetWith(other)).toBe(900);
  });
});

it('confirms nothing without a replica that can be promoted', () => {
  expect(confirmedBy([]).offset).toBe(-1);
  expect(confirmedBy([replica('backup', 900, { priority: 0 })]).offset).toBe(-1);
  expect(confirmedBy([replica('backup', 900, { ownPriority: 0 })]).offset).toBe(-1);
});
