// Times a process from its start to its exit.

import type { Child } from '../../../src/operations/local-fleet/sandbox.js';

const DEADLINE_MS = 15 * 60_000;
const QUOTED_CHARACTERS = 2000;

/** Resolves with the elapsed seconds, or rejects if the process fails. */
export async function timeProcess(name: string, spawn: () => Child): Promise<number> {
  const startedAt = performance.now();
  const child = spawn();
  const deadline = setTimeout(() => child.signal('SIGKILL'), DEADLINE_MS);
  await child.exited;
  clearTimeout(deadline);
  if (child.exitCode === 0) return (performance.now() - startedAt) / 1000;
  throw new Error(`${name} failed:\n${child.output().slice(-QUOTED_CHARACTERS)}`);
}
