// Reads one mapping in a list, however its keys are spelt.

import type { z } from 'zod';
import { findWord, nearestWord } from './spelling.js';

/** `what` names the entry in errors, as in "a shard". */
export function withKnownKeys(
  entry: Record<string, unknown>,
  keys: readonly string[],
  what: string,
  context: z.core.$RefinementCtx,
): Record<string, unknown> {
  const known: Record<string, unknown> = {};
  for (const [typed, value] of Object.entries(entry)) {
    const key = findWord(typed, keys);
    if (key === undefined) {
      // A key without a value may be the tail of a password that had a comma.
      const isShown = /^[\w.-]+$/.test(typed) && value !== null;
      const nearest = nearestWord(typed, keys);
      const hint = nearest ? `did you mean ${nearest}?` : `${what} has ${keys.join(', ')}`;
      context.addIssue({
        code: 'custom',
        path: isShown ? [typed] : [],
        message: `unknown key; ${hint}`,
      });
    } else if (key in known) {
      context.addIssue({ code: 'custom', path: [key], message: 'is set twice' });
    } else {
      known[key] = value;
    }
  }
  return known;
}
