// The fields of the settings that choose a placement rule.

import type { z } from 'zod';
import { areDelimiters } from '../placement/hash-tag.js';
import { PLACEMENT_NAMES, type PlacementName } from '../placement/placement.js';
import { withKind } from './field-kinds.js';
import { keyword, verbatim } from './fields.js';
import { BadValue } from './problem.js';

const SPELLINGS = [...PLACEMENT_NAMES, 'modula'] as const;

/** Reads a placement's name. `modula` is how twemproxy spells `modulo`. */
export const placementName: z.ZodType<PlacementName> = withKind(
  keyword(...SPELLINGS).transform((word) => (word === 'modula' ? 'modulo' : word)),
  { is: 'keyword', words: SPELLINGS },
);

export const tagDelimiters: z.ZodType<string> = verbatim((text) => {
  if (areDelimiters(text)) return text;
  throw new BadValue('must be two ASCII characters in quotes, such as "[]" or "::"');
});
