// Where the modules that ship with Redis 8 really have their keys, for those that declare something else.

import type { CommandEntry, KeySpec } from './command-entry.js';
import { counted, range } from './legacy-specs.js';

const MODULE_SPECS: readonly (readonly [names: RegExp, specs: readonly KeySpec[]])[] = [
  [/^json\.mget$/, [range(1, -2)]],
  [/^json\.mset$/, [range(1, -1, 3)]],
  [/^json\.debug$/, [range(2, 0)]],
  [/^(cms|tdigest)\.merge$/, [range(1, 0), counted(2)]],
  [/^ts\.madd$/, [range(1, -1, 3)]],
  [/^ts\.(create|delete)rule$/, [range(1, 1)]],
  [/^ft\.sug(add|get|del|len)$/, [range(1, 0)]],
  // These work on all the keys of their node that match an index or a filter.
  [/^(_?ft\.|ts\.(mget|mrange|mrevrange|queryindex|querylabels)$)/, []],
];

/** Redis 6 does not flag a module's commands, but none of its own has a dot in its name. */
export function withModuleSpecs(entry: CommandEntry): CommandEntry {
  const { name, flags } = entry;
  if (!flags.includes('module') && !name.includes('.')) return entry;
  const known = MODULE_SPECS.find(([names]) => names.test(name))?.[1];
  return {
    ...entry,
    flags: flags.includes('module') ? flags : [...flags, 'module'],
    keySpecs: known ?? entry.keySpecs,
  };
}
