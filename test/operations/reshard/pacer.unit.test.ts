// Without --rate, a move yields to clients, and only to clients.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { YieldingPacer } from '../../../src/operations/reshard/pacer.js';

/** Runs four batches to the given targets, and returns the most that ran at once. */
async function mostAtOnce(commandsPerCheck: number, targets = [0, 0, 0, 0]) {
  let commands = 0;
  const pacer = new YieldingPacer(async () => [0, (commands += commandsPerCheck)]);
  await pacer.run(9, 1, async () => {});
  let [running, most] = [0, 0];
  async function move() {
    most = Math.max(most, ++running);
    await sleep(5);
    running--;
  }
  await Promise.all(targets.map((target) => pacer.run(target, 1, move)));
  return most;
}

it('runs batches side by side while the masters have no clients', async () => {
  expect(await mostAtOnce(1)).toBe(4);
});

it.each([100, NaN])(
  'gives each target one batch at a time when a master counts %d commands',
  async (count) => {
    expect(await mostAtOnce(count)).toBe(1);
    expect(await mostAtOnce(count, [0, 1, 0, 1])).toBe(2);
  },
);

it('goes on after a batch that fails', async () => {
  const pacer = new YieldingPacer(async () => [NaN]);
  const failed = pacer.run(0, 1, () => Promise.reject(new Error('refused')));
  const next = pacer.run(0, 1, async () => 'moved');
  await expect(failed).rejects.toThrow('refused');
  expect(await next).toBe('moved');
});

it("soon looks again if its first check counted the move's own commands", async () => {
  const counts = [0, 100, 100, 100];
  const pacer = new YieldingPacer(async () => [counts.shift()!]);
  await pacer.run(0, 1, async () => {});
  await sleep(150);
  await pacer.run(0, 1, async () => {});
  expect(counts).toEqual([]);
});
