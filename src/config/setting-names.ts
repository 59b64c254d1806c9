// Converts between nested keys, however they are spelt, and the full names of settings.

import { isMapping } from './fields.js';
import type { Problem } from './problem.js';
import { isSecret, SECTIONS, SETTING_NAMES } from './schema.js';
import { findWord, normalize, nearestWord } from './spelling.js';

/** Maps full names, such as `reads.onMiss`, to values that have not been validated yet. */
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
      // A JSON file uses `$schema` to name its schema to an editor.
      if (key === '$schema' && section === undefined) continue;
      const name = findWord(section ? `${section}.${key}` : key, [...SECTIONS, ...SETTING_NAMES]);
      if (name === undefined) problems.push(unknownKey(key, value, section));
      else if (SECTIONS.includes(name)) readMapping(value, name);
      else if (values.has(name)) problems.push({ path: name.split('.'), cause: 'is set twice' });
      // A blank stays an error, since taking the default for `placement:` would hide stored keys.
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
  // YAML reads `password:abc` as a key, and also the `cd` of `{password: ab,cd}`. Such a key may
  // hold a password, so it is not shown.
  if (!/^[\w.-]+$/.test(key) || (value === null && keysOf(section).some(isSecret))) {
    const cause = 'stray text; put a space after each colon, and quote a value that has a comma';
    return { path: parent, strayKey: key, cause };
  }
  return { path: [...parent, key], cause: `unknown setting; ${suggest(key, section)}` };
}

function suggest(key: string, section?: string): string {
  const elsewhere = SETTING_NAMES.filter((name) => normalize(lastKey(name)) === normalize(key));
  const siblings = keysOf(section);
  const nearest = nearestWord(key, key.includes('.') ? SETTING_NAMES : siblings);
  const withUnit = findWord(`${key}Ms`, siblings);
  const guess = withUnit ?? (elsewhere.join(' or ') || nearest);
  return guess ? `did you mean ${guess}?` : `the choices are ${siblings.join(', ')}`;
}
