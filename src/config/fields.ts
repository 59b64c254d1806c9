// These are the validators, called fields, from which schema.ts builds the settings. Each accepts
// text, because variables, flags and the YAML reader give nothing else.

import { z } from 'zod';
import { millisecondsIn } from './duration.js';
import { withKind } from './field-kinds.js';
import { BadValue } from './problem.js';
import { findWord } from './spelling.js';

const MAX_TIMER_MS = 2 ** 31 - 1;
export const TRUE_WORDS = ['true', 'yes', 'on', '1'];
export const FALSE_WORDS = ['false', 'no', 'off', '0'];

export const INTEGER_TEXT = /^\+?\d+(_\d{3})*(\.0)?$/;
export const SIZE_TEXT = /^(\d[\d_]*(?:\.\d+)?) ?(?:([kmgKMG])[iI]?)?[bB]?$/;

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Passes a single value to `read` exactly as written. `read` refuses it by throwing `BadValue`. */
export function verbatim<T>(read: (text: string) => T): z.ZodType<T> {
  return z.unknown().transform((value, context) => {
    try {
      return read(textOf(value));
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      context.addIssue(error.message);
      return z.NEVER;
    }
  });
}

/** Passes a single value to `read` without the spaces around it, and refuses an empty one. */
export function trimmed<T>(read: (text: string) => T): z.ZodType<T> {
  return verbatim((text) => {
    if (text.trim() === '') throw new BadValue('is empty');
    return read(text.trim());
  });
}

/** Reads an address that may also be written as a number, because a bare port is valid. */
export function portOrText<T>(read: (text: string) => T): z.ZodType<T> {
  return withKind(trimmed(read), { is: 'port or text' });
}

export function integer(min: number, max: number): z.ZodType<number> {
  const field = trimmed((text) => {
    const number = INTEGER_TEXT.test(text) ? Number(text.replaceAll('_', '')) : NaN;
    if (number >= min && number <= max) return number;
    throw new BadValue(`must be a whole number from ${min} to ${max}${quoteRefused(text)}`);
  });
  return withKind(field, { is: 'integer', min, max });
}

/** Reads a number of milliseconds, or a duration with a unit. */
export function duration(minMs: number): z.ZodType<number> {
  const field = trimmed((text) => {
    const ms = millisecondsIn(text);
    if (ms >= minMs && ms <= MAX_TIMER_MS) return ms;
    throw new BadValue(
      `must be a whole number of milliseconds from ${minMs} to ${MAX_TIMER_MS}, ` +
        `or a duration such as 500ms, 30s or 2m${quoteRefused(text)}`,
    );
  });
  return withKind(field, { is: 'duration', min: minMs, max: MAX_TIMER_MS });
}

/** Reads a number of bytes, or a size in KB, MB or GB, which are powers of 1024. */
export function size(minBytes: number): z.ZodType<number> {
  const field = trimmed((text) => {
    const [, digits = '', unit = ''] = SIZE_TEXT.exec(text) ?? [];
    const power = ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase());
    const bytes = Math.round(parseFloat(digits.replaceAll('_', '')) * 1024 ** power);
    if (Number.isSafeInteger(bytes) && bytes >= minBytes) return bytes;
    throw new BadValue(
      `must be a size such as 64mb, of at least ${minBytes} bytes${quoteRefused(text)}`,
    );
  });
  return withKind(field, { is: 'size', min: minBytes });
}

export function keyword<const Word extends string>(...words: Word[]): z.ZodType<Word> {
  const field = trimmed((text) => {
    const word = findWord(text, words);
    if (word !== undefined) return word;
    throw new BadValue(`must be one of ${words.join(', ')}${quoteRefused(text)}`);
  });
  return withKind(field, { is: 'keyword', words });
}

export const boolean: z.ZodType<boolean> = withKind(
  trimmed((text) => {
    if (TRUE_WORDS.includes(text.toLowerCase())) return true;
    if (FALSE_WORDS.includes(text.toLowerCase())) return false;
    throw new BadValue(`must be true or false${quoteRefused(text)}`);
  }),
  { is: 'boolean' },
);

/** Reads the permissions of a Unix socket, which are written in octal. */
export const socketMode: z.ZodType<number> = trimmed((text) => {
  const [, digits] = /^(?:0o?)?([0-7]{3})$/.exec(text) ?? [];
  if (digits === undefined) throw new BadValue('must be three octal digits, such as 660');
  return parseInt(digits, 8);
});

/**
 * Reads a username or password for nodes or sentinels. An empty one means none, so that one file
 * can serve fleets with and without a password.
 */
export const credential: z.ZodType<string | undefined> = withKind(
  verbatim((text) => text || undefined),
  { is: 'optional text' },
);

/**
 * Reads a password that clients must give. An empty one is refused, because it is more often a
 * secret that failed to arrive than a wish to let everybody in.
 */
export const clientPassword: z.ZodType<string> = verbatim((text) => {
  if (text === '') throw new BadValue('is empty; give a password, or remove the setting');
  return text;
});

/** Reads a list, which may also be written as `a, b` or as its only item. */
export function list<T>(item: z.ZodType<T>): z.ZodType<readonly T[]> {
  const field = z.preprocess((value) => {
    if (Array.isArray(value)) return value as unknown[];
    if (typeof value !== 'string') return [value];
    return value.split(/[,\n]/).filter((part) => part.trim() !== '');
  }, z.array(item));
  return withKind(field, { is: 'list', item });
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value === undefined) throw new BadValue('is missing');
  if (value === null) throw new BadValue('is empty');
  const found = Array.isArray(value) ? 'a list' : 'a mapping';
  throw new BadValue(`must be a single value, not ${found}; quote text that has [, { or ": "`);
}

/**
 * Quotes a refused value in an error, but only if it is a short word. Anything longer may hold a
 * password, because it may be a URL or may have run on into the next line of the file.
 */
function quoteRefused(text: string): string {
  return /^[\w.,+-]{1,20}$/.test(text) ? `, not "${text}"` : '';
}
