// Checks the keys of a mapping in a list, such as one shard or one user.

import { z } from 'zod';
import { withKind } from './field-kinds.js';
import { isMapping } from './fields.js';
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

/** Reads a mapping with these fields. `example` shows one, in the error for any other kind of value. */
export function entryOf<Fields extends z.ZodObject>(
  fields: Fields,
  what: string,
  example: string,
): z.ZodType<z.output<Fields>> {
  return z.preprocess((entry, context) => {
    if (isMapping(entry)) return withKnownKeys(entry, Object.keys(fields.shape), what, context);
    context.addIssue(`must be a mapping, as in ${example}`);
    return z.NEVER;
  }, fields);
}

/** Reads a mapping that is the value of one of an entry's keys. */
export function nestedMapping<Fields extends z.ZodObject>(
  fields: Fields,
  what: string,
  example: string,
): z.ZodType<z.output<Fields>> {
  return withKind(entryOf(fields, what, example), { is: 'entry', fields, hasShorthand: false });
}
