// Records what each field accepts, as data. A field's own checks are functions that nothing can
// look into, so the generators of the JSON Schema, the `Config` type and the reference read this
// instead.

import { z } from 'zod';

export type Kind =
  | { readonly is: 'text' | 'optional text' | 'port or text' | 'boolean' | 'map' | 'map of lists' }
  | { readonly is: 'integer' | 'duration'; readonly min: number; readonly max: number }
  | { readonly is: 'size'; readonly min: number }
  | { readonly is: 'keyword'; readonly words: readonly string[] }
  | { readonly is: 'list'; readonly item: z.ZodType }
  | { readonly is: 'entry'; readonly fields: z.ZodObject; readonly hasShorthand: boolean };

const kinds = new WeakMap<z.ZodType, Kind>();

export function withKind<T>(field: z.ZodType<T>, kind: Kind): z.ZodType<T> {
  kinds.set(field, kind);
  return field;
}

/**
 * Looks through `.default()` and `.optional()`. A field that was given no kind takes plain text.
 */
export function kindOf(field: z.ZodType): Kind {
  if (field instanceof z.ZodDefault || field instanceof z.ZodOptional) {
    return kindOf(field.unwrap() as z.ZodType);
  }
  return kinds.get(field) ?? { is: 'text' };
}
