// Keeps a serving process small.

import { performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { BufferPool } from '../io/buffers.js';
import { dropFreeFrames, largeBuffers } from '../io/large-frames.js';

const CHECK_MS = 2000;
const WORTH_BYTES = 32 * 1024 * 1024;
const IDLE_UTILIZATION = 0.1;

const LARGE_GARBAGE_BYTES = 8 * 1024 * 1024;

let gc: ((options?: { type: 'minor' }) => void) | undefined;

function collect(...options: [{ type: 'minor' }?]): void {
  if (gc === undefined) setFlagsFromString('--expose-gc');
  (gc ??= runInNewContext('gc') as NonNullable<typeof gc>)(...options);
}

/** Returns null if the RSS cannot be read, which happens when no file descriptor is left. */
function residentBytes(): number | null {
  try {
    return process.memoryUsage.rss();
  } catch {
    return null;
  }
}

/**
 * Under load V8 would grow its young generation to 32 MB, although almost no object outlives a
 * command. That gains no speed, and makes each collection longer. A size that was given on Node's
 * command line is left as it is.
 */
export function keepYoungGenerationSmall(): void {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join();
  if (!/semi.space/.test(flags)) setFlagsFromString('--semi-space-growth-factor=1');
}

/**
 * Large values leave their garbage outside the heap, and V8 runs a full collection for each 64 MB
 * of it. Most of that garbage is young, so an early minor collection frees it for a twentieth of
 * the cost.
 */
export function collectLargeValuesEarly(): void {
  largeBuffers.limit = LARGE_GARBAGE_BYTES;
  largeBuffers.onLimit = () => collect({ type: 'minor' });
}

/** V8 collects only as it allocates, so a proxy that falls idle would keep the garbage of its busiest moment. */
export function reclaimWhenIdle(): void {
  let settled = residentBytes() ?? Infinity;
  let before = performance.eventLoopUtilization();
  /**
   * Memory returns to the system shortly after a collection, so the RSS is read at the next check.
   */
  let isSettling = false;

  setInterval(() => {
    const now = performance.eventLoopUtilization();
    const isIdle = performance.eventLoopUtilization(now, before).utilization < IDLE_UTILIZATION;
    const rss = residentBytes() ?? settled;
    before = now;
    settled = isSettling ? rss : Math.min(settled, rss);
    isSettling = isIdle && rss - settled > WORTH_BYTES;
    if (!isSettling) return;
    BufferPool.emptyAll();
    dropFreeFrames();
    collect();
  }, CHECK_MS).unref();
}
