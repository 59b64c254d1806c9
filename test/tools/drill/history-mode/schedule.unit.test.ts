// Checks that the schedule depends on its seed alone, and stays within what Keelway promises.

import { expect, it } from 'vitest';
import { SeededRandom } from '../../../fuzz/random.js';
import { planRounds } from './schedule.js';
import type { Round } from './schedule.js';

function plan(seed: number, restartsEmpty = false): Round[] {
  const rounds = planRounds(new SeededRandom(seed), restartsEmpty);
  return Array.from({ length: 300 }, () => rounds.next().value);
}

it('gives the same rounds for the same seed, and others for another', () => {
  expect(plan(1)).toEqual(plan(1));
  expect(plan(1)).not.toEqual(plan(2));
});

it('restarts a master empty only on request', () => {
  const kindsIn = (rounds: Round[]) => rounds.flatMap(({ faults }) => faults.map((it) => it.kind));
  expect(kindsIn(plan(1))).not.toContain('master restarts empty');
  expect(kindsIn(plan(1, true))).toContain('master restarts empty');
});

it("overlaps faults, but never two that replace one shard's master or kill sentinels", () => {
  for (const { faults } of plan(1, true)) {
    const promoting = faults.filter(({ kind }) => /^master|switchover/.test(kind));
    expect(new Set(promoting.map(({ shard }) => shard)).size).toBe(promoting.length);
    expect(faults.filter(({ kind }) => kind === 'sentinel killed').length).toBeLessThan(2);
    expect(faults.at(-1)!.startMs).toBeLessThan(faults[0]!.lastsMs);
  }
});
