// Key specs for commands that come without them. That is so in the bundled list, in COMMAND's reply
// before Redis 7, and where a server flags its specs as incomplete.

import type { KeySpec } from './command-entry.js';

export const range = (index: number, last: number, step = 1): KeySpec => ({
  search: { kind: 'index', index },
  run: { kind: 'range', last, step, limit: 0 },
});
export const counted = (index: number, step = 1): KeySpec => ({
  search: { kind: 'index', index },
  run: { kind: 'count', countAt: 0, first: 1, step },
});
const after = (keyword: string, from: number, last = 0, limit = 0): KeySpec => ({
  search: { kind: 'keyword', keyword, from },
  run: { kind: 'range', last, step: 1, limit },
});

const MOVABLE_KEYS: readonly (readonly [names: string, specs: KeySpec[]])[] = [
  ['eval evalsha eval_ro evalsha_ro fcall fcall_ro blmpop bzmpop', [counted(2)]],
  ['zunion zinter zdiff zintercard sintercard sunioncard sdiffcard lmpop zmpop', [counted(1)]],
  ['zunionstore zinterstore zdiffstore', [range(1, 0), counted(2)]],
  ['msetex', [counted(1, 2)]],
  ['georadius', [range(1, 0), after('store', 6), after('storedist', 6)]],
  ['georadiusbymember', [range(1, 0), after('store', 5), after('storedist', 5)]],
  ['xread', [after('streams', 1, -1, 2)]],
  ['xreadgroup', [after('streams', 4, -1, 2)]],
];

/**
 * Gives the key specs of a command whose key positions depend on its other arguments. Returns null
 * if the command is not in MOVABLE_KEYS.
 */
export function movableSpecs(name: string): KeySpec[] | null {
  return MOVABLE_KEYS.find(([names]) => names.split(' ').includes(name))?.[1] ?? null;
}

/**
 * Builds key specs from COMMAND's first key, last key and step. Those three cannot describe a
 * command that is flagged `movablekeys`.
 */
export function legacySpecs(
  name: string,
  flags: readonly string[],
  first: number,
  last: number,
  step: number,
): KeySpec[] | null {
  if (flags.includes('movablekeys')) return movableSpecs(name);
  return first > 0 && step > 0 ? [range(first, last < 0 ? last : last - first, step)] : [];
}
