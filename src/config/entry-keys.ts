// Checks the keys of a mapping in a list, such as one shard or one user.

import type { z } from 'zod';
import { findWord, nearestWord } from './spelling.js';

/**
 * Returns the entry with each key in its standard spelling, and reports unknown and repeated keys.
 * `what` names the entry in errors, as in "a shard".
 */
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
      // A key without a value may be the tail of a password that had a comma, so it is not shown.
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
