// Waits for a condition by repeating a check that throws until it holds.

import { setTimeout as sleep } from 'node:timers/promises';

const INTERVAL_MS = 25;
/** Each attempt has a time limit, because a node that is frozen meanwhile never answers. */
const ATTEMPT_MS = 3000;
const DEADLINE_MS = 45_000;

/** Resolves with the first result of `check`. On giving up, it quotes the last failure. */
export async function retry<T>(
  goal: string,
  signal: AbortSignal,
  check: () => Promise<T>,
): Promise<T> {
  const deadline = performance.now() + DEADLINE_MS;
  for (;;) {
    signal.throwIfAborted();
    try {
      return await bounded(check());
    } catch (cause) {
      if (performance.now() > deadline) {
        const reason = cause instanceof Error ? cause.message : String(cause);
        throw new Error(`gave up waiting for ${goal}: ${reason}`, { cause });
      }
    }
    await sleep(INTERVAL_MS);
  }
}

function bounded<T>(attempt: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('no answer')), ATTEMPT_MS);
    void attempt.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
