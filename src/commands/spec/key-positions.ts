// Finds which of a request's arguments are keys.

import type { Args } from '../../resp/args.js';
import type { CommandEntry, KeyRun, KeySpec } from './command-entry.js';
import type { CommandSpec } from './command-spec.js';

function addRun(run: KeyRun, begin: number, args: Args, keys: number[]): void {
  let first = begin;
  let last: number;
  if (run.kind === 'count') {
    if (begin + run.countAt >= args.count) return;
    first += run.first;
    last = first + (args.integer(begin + run.countAt) - 1) * run.step;
  } else if (run.last >= 0) {
    last = first + run.last;
  } else if (run.limit > 1) {
    last = first + Math.floor((args.count - first) / run.limit) + run.last;
  } else {
    last = args.count + run.last;
  }
  // A key count that is not a number, or is too high, gives no keys. Redis then replies with its
  // own error.
  if (last < args.count) for (let at = first; at <= last; at += run.step) keys.push(at);
}

function addSpec({ search, run }: KeySpec, args: Args, keys: number[]): void {
  if (search.kind === 'index') return addRun(run, search.index, args, keys);
  const direction = search.from < 0 ? -1 : 1;
  const from = search.from < 0 ? args.count + search.from : search.from;
  for (let at = from; at > 0 && at < args.count - 1; at += direction) {
    if (args.word(at) !== search.keyword) continue;
    addRun(run, at + 1, args, keys);
    // An option such as STORE may be given twice, and Redis uses the last one, so the search goes
    // on.
    if (run.kind !== 'range' || run.last !== 0) return;
    at += direction;
  }
}

/**
 * Finds the keys of XREAD and XREADGROUP. A group or a consumer may be named STREAMS, so the
 * options are read in order, as Redis reads them.
 */
function streamKeysOf(args: Args): number[] {
  for (let at = 1; at < args.count; at++) {
    const option = args.word(at);
    if (option === 'group') at += 2;
    if (option !== 'streams') continue;
    return Array.from({ length: Math.floor((args.count - at - 1) / 2) }, (_, n) => at + 1 + n);
  }
  return [];
}

/**
 * Finds the keys of GEORADIUS and GEORADIUSBYMEMBER. Redis uses only the last STORE or STOREDIST,
 * and the destination key may have the name of an option.
 */
function geoKeysOf(args: Args, firstOption: number): number[] {
  let destination: number[] = [];
  for (let at = firstOption; at < args.count - 1; at++) {
    if (/^store(dist)?$/.test(args.word(at))) destination = [++at];
  }
  return [1, ...destination];
}

/**
 * These commands have their own functions for finding keys. A key spec only searches for a keyword,
 * and cannot tell an option from a value with the same text.
 */
const KEY_FINDERS: ReadonlyMap<string, (args: Args) => number[]> = new Map([
  ['xread', streamKeysOf],
  ['xreadgroup', streamKeysOf],
  ['georadius', (args: Args) => geoKeysOf(args, 6)],
  ['georadiusbymember', (args: Args) => geoKeysOf(args, 5)],
]);

/** Returns the positions of the request's keys, or null if they cannot be known. */
export function keysOf({ name, keySpecs }: CommandEntry, args: Args): number[] | null {
  const finder = KEY_FINDERS.get(name);
  if (finder !== undefined) return finder(args);
  if (keySpecs === null) return null;
  const keys: number[] = [];
  for (const spec of keySpecs) addSpec(spec, args, keys);
  return keys;
}

/**
 * Redis refuses a key count such as `1x`, but a cluster node first reads it as 1 and may redirect
 * the command. This function lists the position of the argument that the node would take for a key.
 */
export function supposedKeyOf({ keySpecs }: CommandEntry, args: Args): number[] {
  const { search, run } = keySpecs?.[0] ?? {};
  if (search?.kind !== 'index' || run?.kind !== 'count') return [];
  const first = search.index + run.first;
  const count = first < args.count ? atoi(args.text(search.index + run.countAt, 64)) : 0;
  return count > 0 && first + count <= args.count ? [first] : [];
}

/** Does what C's `atoi` does on a machine whose `long` has 64 bits. */
function atoi(text: string): number {
  const value = BigInt(/^\s*\+?(-?\d+)/.exec(text)?.[1] ?? 0);
  return BigInt.asIntN(64, value) === value ? Number(BigInt.asIntN(32, value)) : 0;
}

interface SortOptions {
  readonly keys: number[];
  /**
   * The positions of the BY and GET patterns, which build the names of other keys from the data.
   */
  readonly patterns: number[];
}

function sortOptionsOf(args: Args): SortOptions {
  const keys = [1];
  const patterns: number[] = [];
  for (let at = 2; at < args.count - 1; at++) {
    const option = args.word(at);
    if (option === 'limit') at += 2;
    else if (option === 'store') keys.push(++at);
    else if ((option === 'by' || option === 'get') && args.slice(++at).includes('*'))
      patterns.push(at);
  }
  return { keys, patterns };
}

export function namesAnotherDatabase({ entry: { name } }: CommandSpec, args: Args): boolean {
  if (name !== 'copy') return name === 'move';
  for (let at = 3; at < args.count; at++) if (args.word(at) === 'db') return true;
  return false;
}

/** Finds the keys of MIGRATE, whose key specs the server marks as incomplete. */
function migratedKeysOf(args: Args): number[] {
  if (args.slice(3).length > 0) return [3];
  for (let at = 6; at < args.count; at++) {
    const option = args.word(at);
    if (option === 'keys') return args.rest(at + 1).map((_, n) => at + 1 + n);
    if (option === 'auth' || option === 'auth2') at += option === 'auth' ? 1 : 2;
  }
  return [3];
}

/** Gives the positions of a request's keys, which are null when unknown, and of SORT's key patterns. */
export function keyPositionsOf(
  { entry }: CommandSpec,
  args: Args,
): { keys: number[] | null; patterns: number[] } {
  if (entry.name === 'sort' || entry.name === 'sort_ro') return sortOptionsOf(args);
  return {
    keys: entry.name === 'migrate' ? migratedKeysOf(args) : keysOf(entry, args),
    patterns: [],
  };
}
