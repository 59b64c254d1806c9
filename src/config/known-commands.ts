// Redis's commands, as @ioredis/commands lists them.

import { createRequire } from 'node:module';

export interface KnownCommand {
  readonly arity: number;
  readonly flags: string[];
  readonly keyStart: number;
  readonly keyStop: number;
  readonly step: number;
  readonly subcommands?: Record<string, KnownCommand>;
}

/** Read at the first call, since most configs name no command. */
export function knownCommands(): Record<string, KnownCommand> {
  return createRequire(import.meta.url)('@ioredis/commands/built/commands.json') as Record<
    string,
    KnownCommand
  >;
}
