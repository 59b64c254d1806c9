// The bundled list of commands. The proxy uses it until a master has answered COMMAND, and when the
// masters refuse that command.

import { knownCommands, type KnownCommand } from '../../config/known-commands.js';
import type { CommandEntry } from './command-entry.js';
import { legacySpecs } from './legacy-specs.js';

function entriesOf(commands: Record<string, KnownCommand>, prefix: string): CommandEntry[] {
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

export const BUNDLED_ENTRIES: readonly CommandEntry[] = entriesOf(knownCommands(), '');
