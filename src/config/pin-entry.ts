// Reads one entry of `pins`.

import { z } from 'zod';
import type { Pin } from '../placement/pins.js';
import { MAX_DATABASE } from './endpoint.js';
import { entryOf } from './entry-keys.js';
import { withKind } from './field-kinds.js';
import { integer, trimmed, verbatim } from './fields.js';
import { BadValue } from './problem.js';

const MAX_PREFIX_BYTES = 256;

function readPrefix(prefix: string): string {
  if (prefix === '') throw new BadValue('is empty; to keep every key together, pin the database');
  if (prefix.endsWith('*'))
    throw new BadValue('is plain text and not a pattern; leave out the * at its end');
  if (Buffer.byteLength(prefix) > MAX_PREFIX_BYTES)
    throw new BadValue(`is longer than ${MAX_PREFIX_BYTES} bytes`);
  return prefix;
}

// The doc comments below are published like those in schema.ts. After a change, run `npm run
// schema`.
const fields = z.object({
  /** The database to pin, by its number on the nodes. A pin has either `db` or `prefix`. */
  db: integer(0, MAX_DATABASE).optional(),
  /** The text that the pinned keys start with. It applies in every database that is not pinned. */
  prefix: verbatim(readPrefix).optional(),
  /** The name of the shard that holds the pinned keys. */
  shard: trimmed((name) => name),
});

export const PIN_KEYS: readonly string[] = Object.keys(fields.shape);

const mapping: z.ZodType<Pin> = entryOf(fields, 'a pin', '{db: 1, shard: jobs}').transform(
  ({ db, prefix, shard }, context) => {
    if (db !== undefined && prefix === undefined) return { db, shard };
    if (prefix !== undefined && db === undefined) return { prefix, shard };
    context.addIssue('needs either a db or a prefix, and not both');
    return z.NEVER;
  },
);

export const pinEntry: z.ZodType<Pin> = withKind(mapping, {
  is: 'entry',
  fields,
  hasShorthand: false,
});
