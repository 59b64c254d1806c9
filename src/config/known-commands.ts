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

export const KNOWN_COMMANDS = createRequire(import.meta.url)(
  '@ioredis/commands/built/commands.json',
) as Record<string, KnownCommand>;
