// Detects that this process has not run for a while, because it was frozen, swapped out or starved
// of CPU.

import { PROCESS_STALL_MS } from './fence-timing.js';

const BEAT_MS = 250;
const CATCH_UP_MS = 10;

let beatAt = performance.now();
let stalledAt = -Infinity;
/** Counts the stalls after which the sockets have not been read yet. */
let unreadStalls = 0;

/** Returns how long ago the last stall ended. */
export function msSinceStall(): number {
  const now = performance.now();
  if (now - beatAt > PROCESS_STALL_MS) {
    stalledAt = beatAt = now;
    unreadStalls++;
    // Time alone does not do, because one turn can take longer than that. A socket needs two turns: one
    // to read its last bytes, and one to read that it has been closed.
    setTimeout(() => setImmediate(() => setImmediate(() => unreadStalls--)), CATCH_UP_MS);
  }
  return now - stalledAt;
}

/** True after a stall, until the process has read what its sockets received meanwhile. */
export function isCatchingUp(): boolean {
  msSinceStall();
  return unreadStalls > 0;
}

setInterval(() => {
  msSinceStall();
  beatAt = performance.now();
}, BEAT_MS).unref();
