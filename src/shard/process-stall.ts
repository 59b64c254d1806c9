// Detects that this process has not run for a while, because it was frozen, swapped out or starved
// of CPU.

import { PROCESS_STALL_MS } from './fence-timing.js';

const BEAT_MS = 250;

let beatAt = performance.now();
let stalledAt = -Infinity;

/** Returns how long ago the last stall ended. */
export function msSinceStall(): number {
  const now = performance.now();
  if (now - beatAt > PROCESS_STALL_MS) stalledAt = beatAt = now;
  return now - stalledAt;
}

setInterval(() => {
  msSinceStall();
  beatAt = performance.now();
}, BEAT_MS).unref();
