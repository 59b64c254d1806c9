// Checks which faults excuse a lost write under each value of writes.ack.

import { expect, it } from 'vitest';
import type { FaultKind } from './schedule.js';
import { mayLoseWrites } from './violations.js';

function fault(kind: FaultKind, round = 1, shard = 0) {
  return { kind, round, shard };
}

it('excuses a loss with ack master only if a master was killed or frozen', () => {
  expect(mayLoseWrites('master', [fault('master killed')])).toBe(true);
  expect(mayLoseWrites('master', [fault('master frozen')])).toBe(true);
  expect(mayLoseWrites('master', [fault('switchover'), fault('replica killed')])).toBe(false);
});

it('excuses no loss with ack replica', () => {
  expect(mayLoseWrites('replica', [fault('master killed'), fault('replica killed')])).toBe(false);
});

it('excuses a loss with ack replica-if-any only if a shard lost master and replica together', () => {
  const beside = (other: ReturnType<typeof fault>) =>
    mayLoseWrites('replica-if-any', [fault('master frozen'), other]);
  expect(beside(fault('replica killed'))).toBe(true);
  expect(beside(fault('replica killed', 2))).toBe(false);
  expect(beside(fault('replica killed', 1, 1))).toBe(false);
});
