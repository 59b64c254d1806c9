// What each field accepts, as data. The JSON Schema is generated from it, since a field's own
// checks are functions that nothing can look into.

import type { z } from 'zod';

export type Kind =
  | { readonly is: 'text' | 'optional text' | 'boolean' | 'map' }
  | { readonly is: 'integer'; readonly min: number; readonly max: number }
  | { readonly is: 'size'; readonly min: number }
  | { readonly is: 'keyword'; readonly words: readonly string[] }
  | { readonly is: 'list'; readonly item: z.ZodType }
  | { readonly is: 'entry'; readonly fields: z.ZodObject; readonly hasShorthand: boolean };

const kinds = new WeakMap<z.ZodType, Kind>();

export function withKind<T>(field: z.ZodType<T>, kind: Kind): z.ZodType<T> {
  kinds.set(field, kind);
  return field;
}

export function kindOf(field: z.ZodType): Kind {
  return kinds.get(field) ?? { is: 'text' };
}
