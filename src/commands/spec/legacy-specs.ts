// Key specs for lists that lack them: the bundled one, COMMAND before Redis 7, and specs that a server
// flags as incomplete.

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

/** For a command whose keys move with its other arguments. Null if it is not one of Redis's own. */
export function movableSpecs(name: string): KeySpec[] | null {
  return MOVABLE_KEYS.find(([names]) => names.split(' ').includes(name))?.[1] ?? null;
}

/** From the first key, last key and step, which do not describe keys that move. */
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
