// Polls for a condition, often at first and less often as time passes.

import { setTimeout as sleep } from 'node:timers/promises';

/** Tries `check` until it gives something other than false, or returns false after `ms`. */
export async function pollUntil<T>(
  ms: number,
  check: () => Promise<T | false>,
): Promise<T | false> {
  const start = performance.now();
  for (;;) {
    const result = await check();
    const elapsed = performance.now() - start;
    if (result !== false || elapsed >= ms) return result;
    await sleep(Math.min(1 + elapsed / 50, 50));
  }
}
