// Keeps a client busy in the background, and notes each reply that is not the expected one.

import { expect } from 'vitest';
import type { Connection } from './connection.js';

/** Repeats `step`, which adds to the list of wrong replies. A round is `stepsPerRound` steps. */
function repeat(stepsPerRound: number, step: (n: number, wrongReplies: string[]) => Promise<void>) {
  const wrongReplies: string[] = [];
  let steps = 0;
  let isStopped = false;
  const done = (async () => {
    for (; !isStopped && wrongReplies.length < 10; steps++) await step(steps, wrongReplies);
  })().catch((error: Error) => wrongReplies.push(error.message));

  async function round() {
    const goal = steps + stepsPerRound;
    const isOver = () => steps > goal || wrongReplies.length > 0;
    await expect.poll(isOver, { timeout: 50_000 }).toBe(true);
  }
  return {
    /** Waits for a whole round that starts after this call. */
    round,
    /** Stops after one more round, and resolves with the first few wrong replies. */
    async stop() {
      await round();
      isStopped = true;
      await done;
      return wrongReplies;
    },
  };
}

/** In each round, pipelines an INCR of each key and then an MGET of them all. */
export function countUp(client: Connection, keys: readonly string[]) {
  return repeat(1, async (round, wrongReplies) => {
    const n = round + 1;
    const replies = await client.pipeline([...keys.map((it) => ['INCR', it]), ['MGET', ...keys]]);
    const expected = [...keys.map(() => n), keys.map(() => String(n))];
    const seen = JSON.stringify(replies);
    if (seen !== JSON.stringify(expected)) wrongReplies.push(`round ${n}: ${seen}`);
  });
}

/** In each round, increments, deletes or reads each key once, and keeps `model` up to date. */
export function useModelledKeys(
  client: Connection,
  model: Map<string, number>,
  keys: readonly string[],
  { isReadOnly = false } = {},
) {
  const verbs = isReadOnly ? ['GET'] : ['INCR', 'GET', 'INCR', 'INCR', 'GET', 'DEL', 'GET'];
  return repeat(keys.length, async (n, wrongReplies) => {
    const [key, verb] = [keys[n % keys.length]!, verbs[n % verbs.length]!];
    const before = model.get(key);
    let expected: unknown = before?.toString() ?? null;
    if (verb === 'INCR') model.set(key, (expected = (before ?? 0) + 1));
    if (verb === 'DEL') expected = Number(model.delete(key));
    const reply = await client.call(verb, key);
    if (reply === expected) return;
    wrongReplies.push(`${verb} ${key}: ${JSON.stringify(reply)}, not ${JSON.stringify(expected)}`);
  });
}
