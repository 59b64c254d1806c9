// Keeps a serving process small.

import { performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { BufferPool } from '../io/buffers.js';

const CHECK_MS = 2000;
const WORTH_BYTES = 32 * 1024 * 1024;
const IDLE_UTILIZATION = 0.1;

/** Reading it takes a file descriptor, and there may be none left. */
function residentBytes(): number | null {
  try {
    return process.memoryUsage.rss();
  } catch {
    return null;
  }
}

/**
 * Under load V8 would grow it to 32 MB, although next to nothing in it outlives a command. That buys no
 * speed, and makes each collection longer. Whoever sizes it on Node's command line is left alone.
 */
export function keepYoungGenerationSmall(): void {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join();
  if (!/semi.space/.test(flags)) setFlagsFromString('--semi-space-growth-factor=1');
}

/** V8 collects only as it allocates, so a proxy that falls idle would keep the garbage of its busiest moment. */
export function reclaimWhenIdle(): void {
  let settled = residentBytes() ?? Infinity;
  let before = performance.eventLoopUtilization();
  let collect: (() => void) | undefined;
  /** Pages go back a little after a collection, so the level is read at the next check. */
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
    setFlagsFromString('--expose-gc');
    (collect ??= runInNewContext('gc') as () => void)();
  }, CHECK_MS).unref();
}
