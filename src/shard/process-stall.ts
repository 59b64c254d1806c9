// Notices that this process has not run for a while: it was frozen, swapped out or starved.

const BEAT_MS = 250;
/** Half of what a reshard waits before it kills a proxy's links. */
const STALL_MS = 1000;

let beatAt = performance.now();
let stalledAt = -Infinity;

/** How long ago the last stall ended. */
export function msSinceStall(): number {
  const now = performance.now();
  if (now - beatAt > STALL_MS) stalledAt = beatAt = now;
  return now - stalledAt;
}

setInterval(() => {
  msSinceStall();
  beatAt = performance.now();
}, BEAT_MS).unref();
