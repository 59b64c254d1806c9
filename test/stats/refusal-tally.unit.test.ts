// The tally of refusals stays small, and loses no count, whatever it is given.

import { expect, it } from 'vitest';
import { MAX_REFUSAL_ROWS, RefusalTally } from '../../src/stats/refusal-tally.js';

it('keeps room for other commands when one has countless prefixes', () => {
  const tally = new RefusalTally();
  for (let n = 0; n < 1000; n++) tally.add({ reason: 'noperm', command: 'get', prefix: `${n}:` });
  tally.add({ reason: 'crossslot', command: 'brpop', prefix: 'queue:' });
  expect(tally.rows.slice(10)).toMatchObject([
    { command: 'get', prefix: 'other', count: 990 },
    { command: 'brpop', prefix: 'queue:', count: 1 },
  ]);
});

it('is bounded, and keeps its total', () => {
  const tally = new RefusalTally();
  const total = () => tally.rows.reduce((sum, { count }) => sum + count, 0);
  for (let n = 0; n < 20_000; n++)
    tally.add({ reason: n % 2 ? 'noperm' : 'crossslot', command: `c${n % 499}`, prefix: `${n}:` });
  expect(tally.rows).toHaveLength(MAX_REFUSAL_ROWS + 2);
  expect(total()).toBe(20_000);
  tally.forgetPrefixes();
  expect(tally.rows.filter(({ prefix }) => prefix !== '')).toEqual([]);
  expect(total()).toBe(20_000);
});
