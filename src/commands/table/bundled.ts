// The commands that the proxy knows before, or without, a server's own list.

import { createRequire } from 'node:module';
import type { CommandEntry } from './entry.js';
import { legacySpecs } from './legacy-specs.js';

interface Metadata {
  readonly arity: number;
  readonly flags: string[];
  readonly keyStart: number;
  readonly keyStop: number;
  readonly step: number;
  readonly subcommands?: Record<string, Metadata>;
}

function entriesOf(commands: Record<string, Metadata>, prefix: string): CommandEntry[] {
  return Object.entries(commands).map(
    ([name, { arity, flags, keyStart, keyStop, step, subcommands }]) => ({
      name: prefix + name,
      arity,
      flags,
      keySpecs: legacySpecs(name, flags, keyStart, keyStop, step),
      subcommands: entriesOf(subcommands ?? {}, `${name}|`),
    }),
  );
}

export const BUNDLED_ENTRIES: readonly CommandEntry[] = entriesOf(
  createRequire(import.meta.url)('@ioredis/commands/built/commands.json') as Record<
    string,
    Metadata
  >,
  '',
);
