// Records a short history on real servers, and expects the loss that is planted in it to be
// reported.

import { expect, it } from 'vitest';
import { FINDING_NAMES } from './checker.js';
import { runHistory } from './run.js';
import { violationsIn } from './violations.js';

it('reports an acknowledged write that was removed from its master, and no other', async () => {
  // With no faults and a long down-after time, nothing else can be lost however slow the machine
  // is.
  const result = await runHistory({
    seed: 1,
    rounds: [],
    seconds: 1,
    settings: {},
    downAfterMs: 30_000,
    plantsLoss: true,
  });
  const { id, key } = result.plantedLoss!;
  expect(result.failures, result.logs).toEqual([]);
  expect(violationsIn(result, 'master').get(FINDING_NAMES.lost)).toEqual([
    expect.stringContaining(`append of ${id} to ${key} `),
  ]);
});
