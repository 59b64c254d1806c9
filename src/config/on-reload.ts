// Marks each setting in schema.ts with what a reload (SIGHUP) does when its value has changed.

import { z } from 'zod';

export type OnReload = 'applies' | 'applies unless added or removed' | 'needs restart';

/**
 * The validator of a value that may be left out. Each call of `.default` or `.optional` makes a new
 * one.
 */
type OmittableField = z.ZodDefault<z.ZodType> | z.ZodOptional<z.ZodType>;

export type Setting<
  Field extends OmittableField = OmittableField,
  Reload extends OnReload = OnReload,
> = Field & { readonly onReload: Reload };

/** A reload applies the new value, so code must read this setting each time that it needs it. */
export function reloadable<Field extends OmittableField>(field: Field): Setting<Field, 'applies'> {
  return Object.assign(field, { onReload: 'applies' } as const);
}

/**
 * A reload can replace the value, but setting it for the first time or removing it needs a restart.
 */
export function replaceable<Field extends OmittableField>(
  field: Field,
): Setting<Field, 'applies unless added or removed'> {
  return Object.assign(field, { onReload: 'applies unless added or removed' } as const);
}

/**
 * A reload keeps the old value. This suits what decides where keys live, or is built into a socket.
 */
export function needsRestart<Field extends OmittableField>(
  field: Field,
): Setting<Field, 'needs restart'> {
  return Object.assign(field, { onReload: 'needs restart' } as const);
}

/**
 * Groups settings under one key. The compiler refuses a setting that does not say what a reload
 * does.
 */
export function section<Shape extends Record<string, Setting>>(shape: Shape): z.ZodObject<Shape> {
  return z.object(shape);
}

/** A reload changes sections in place, so a setting outside any section cannot be reloadable. */
export type TopLevel = Record<string, z.ZodObject | Setting<OmittableField, 'needs restart'>>;
