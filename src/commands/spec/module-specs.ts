// Corrected key specs for the commands of Redis 8's modules that declare their keys wrongly.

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
  // These commands name no key. They work on all keys of their node that match an index or a
  // filter.
  [/^(_?ft\.|ts\.(mget|mrange|mrevrange|queryindex|querylabels)$)/, []],
];

/**
 * Gives a module's command the `module` flag and its corrected key specs. Redis 6 lacks that flag,
 * so a dot in the name counts too: none of Redis's own commands has one.
 */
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
