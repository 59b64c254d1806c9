// Writes wait for one another only under load, and never for long.

import { performance } from 'node:perf_hooks';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { noteRead, whenBatched } from '../../src/io/write-batching.js';
import { clock } from '../../src/stats/clock.js';

const readersOf = (count: number) => Array.from({ length: count }, () => ({ countedIn: -1 }));
const turn = () => new Promise(setImmediate);
let idleMs = 0;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  vi.spyOn(performance, 'nodeTiming', 'get').mockImplementation(
    () => ({ idleTime: idleMs }) as never,
  );
});
afterEach(() => {
  vi.runAllTimers();
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/**
 * Simulates a read every 50 µs for 30 ms, and then queues a write. The result tells whether that
 * write has run.
 */
function writeAfter(readers: { countedIn: number }[], idleShare: number) {
  for (let n = 0; n < 600; n++) {
    clock.micros += 50;
    idleMs += 0.05 * idleShare;
    noteRead(readers[n % readers.length]!);
  }
  const write = { endTurn: vi.fn(), onCrash: vi.fn() };
  whenBatched(write);
  return async () => (await turn(), write.endTurn.mock.calls.length === 1);
}

it.each([
  ['a few clients', 4, 0],
  ['time to spare', 50, 0.8],
])('writes at once with %s', async (_, clients, idleShare) => {
  expect(await writeAfter(readersOf(clients), idleShare)()).toBe(true);
});

it.each<[string, (readers: { countedIn: number }[]) => unknown]>([
  ['half of the clients have sent', (readers) => readers.slice(0, 25).forEach(noteRead)],
  [
    'a read comes after half a millisecond',
    ([reader]) => ((clock.micros += 500), noteRead(reader!)),
  ],
  ['a millisecond has passed without one', () => vi.advanceTimersByTime(1)],
])('under load, waits until %s', async (_, happen) => {
  const readers = readersOf(50);
  const hasRun = writeAfter(readers, 0);
  expect(await hasRun()).toBe(false);
  happen(readers);
  expect(await hasRun()).toBe(true);
});
