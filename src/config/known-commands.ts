// Loads the list of Redis's commands from @ioredis/commands.

import { createRequire } from 'node:module';

export interface KnownCommand {
  readonly arity: number;
  readonly flags: string[];
  readonly keyStart: number;
  readonly keyStop: number;
  readonly step: number;
  readonly subcommands?: Record<string, KnownCommand>;
}

/** The list is read at the first call and not on import, because most configs name no command. */
export function knownCommands(): Record<string, KnownCommand> {
  return createRequire(import.meta.url)('@ioredis/commands/built/commands.json') as Record<
    string,
    KnownCommand
  >;
}
