// Turns nested keys, however they are spelt, into settings' full names, and back.

import { isMapping } from './fields.js';
import type { Problem } from './problem.js';
import { isSecret, SECTIONS, SETTING_NAMES } from './schema.js';
import { findWord, fold, nearestWord } from './spelling.js';

/** Values not yet validated, by full name, such as `reads.onMiss`. */
export type Values = Map<string, unknown>;

export function flatten(raw: unknown): { values: Values; problems: Problem[] } {
  const values: Values = new Map();
  const problems: Problem[] = [];

  function readMapping(mapping: unknown, section?: string): void {
    if (mapping === null || mapping === undefined) return;
    if (!isMapping(mapping)) {
      const cause = `must be lines of "key: value", with keys from ${keysOf(section).join(', ')}`;
      problems.push({ path: section ? [section] : [], cause });
      return;
    }
    for (const [key, value] of Object.entries(mapping)) {
      // It is how a JSON file names its schema to an editor.
      if (key === '$schema' && section === undefined) continue;
      const name = findWord(section ? `${section}.${key}` : key, [...SECTIONS, ...SETTING_NAMES]);
      if (name === undefined) problems.push(unknownKey(key, value, section));
      else if (SECTIONS.includes(name)) readMapping(value, name);
      else if (values.has(name)) problems.push({ path: name.split('.'), cause: 'is set twice' });
      // A blank is not the default: a `placement:` left unfilled would hide the stored keys.
      else if (value !== undefined) values.set(name, value ?? '');
    }
  }

  readMapping(raw);
  return { values, problems };
}

export function nest(values: Values): Record<string, unknown> {
  const nested: Record<string, unknown> = Object.fromEntries(SECTIONS.map((key) => [key, {}]));
  for (const [name, value] of values) {
    const [key = '', sub] = name.split('.');
    nested[key] = sub === undefined ? value : { ...(nested[key] as object), [sub]: value };
  }
  return nested;
}

function keysOf(section?: string): string[] {
  if (section === undefined) return [...new Set(SETTING_NAMES.map((name) => name.split('.')[0]!))];
  return SETTING_NAMES.filter((name) => name.startsWith(`${section}.`)).map(lastKey);
}

function lastKey(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}

function unknownKey(key: string, value: unknown, section?: string): Problem {
  const parent = section ? [section] : [];
  // YAML makes a key of `password:abc`, and of the tail of `{password: ab,cd}`.
  if (!/^[\w.-]+$/.test(key) || (value === null && keysOf(section).some(isSecret))) {
    const cause = 'stray text; put a space after each colon, and quote a value that has a comma';
    return { path: parent, strayKey: key, cause };
  }
  return { path: [...parent, key], cause: `unknown setting; ${suggest(key, section)}` };
}

function suggest(key: string, section?: string): string {
  const elsewhere = SETTING_NAMES.filter((name) => fold(lastKey(name)) === fold(key));
  const siblings = keysOf(section);
  const nearest = nearestWord(key, key.includes('.') ? SETTING_NAMES : siblings);
  const withUnit = findWord(`${key}Ms`, siblings);
  const guess = withUnit ?? (elsewhere.join(' or ') || nearest);
  return guess ? `did you mean ${guess}?` : `the choices are ${siblings.join(', ')}`;
}
