// Catalog, which holds the command table and the facts about the servers behind the proxy.

import type { Settings } from '../../config/settings.js';
import type { Logger } from '../../log.js';
import type { Reply } from '../../resp/decode.js';
import { DEFAULT_LIMITS } from '../../resp/request-scanner.js';
import { BUNDLED_ENTRIES } from './bundled-commands.js';
import type { CommandEntry } from './command-entry.js';
import type { CommandSpec } from './command-spec.js';
import type { CommandTable } from './command-table.js';

export type Policy = Settings['commands'];

/**
 * What the proxy has learnt about the masters. Where they differ, `version` and `modules` are those
 * of the oldest master, and each limit is the lowest of any master.
 */
export interface ServerFacts {
  readonly version: string;
  readonly newestVersion: string;
  /** The loaded modules, as HELLO lists them in RESP2. */
  readonly modules: readonly Reply[];
  readonly databases: number;
  /**
   * The nodes' `proto-max-bulk-len`. A node closes a link that sends it a longer argument, which
   * would affect every client on that link.
   */
  readonly argumentBytes: number;
}

/**
 * Until a master has answered, the proxy assumes the oldest supported Redis with its default
 * settings.
 */
export const ASSUMED_FACTS: ServerFacts = {
  version: '6.2.0',
  newestVersion: '6.2.0',
  modules: [],
  databases: 16,
  argumentBytes: DEFAULT_LIMITS.argumentBytes,
};

export class Catalog<Command extends CommandSpec = CommandSpec> {
  table: CommandTable<Command>;
  server = ASSUMED_FACTS;
  entries = BUNDLED_ENTRIES;
  /**
   * Called when a client sends a command that the table cannot find. A module that was loaded after
   * the table was built may have added it.
   */
  onUnknownCommand: () => void = () => {};

  constructor(
    private readonly policy: Policy,
    private readonly tableOf: (
      entries: readonly CommandEntry[],
      policy: Policy,
    ) => CommandTable<Command>,
  ) {
    this.table = tableOf(BUNDLED_ENTRIES, policy);
  }

  /**
   * Builds the table again after the policy or the entries have changed. The call counts are kept.
   */
  rebuild(log: Logger): void {
    const calls = new Map(this.table.commands.map((it) => [it.entry.name, it.calls]));
    this.table = this.tableOf(this.entries, this.policy);
    for (const command of this.table.commands) command.calls = calls.get(command.entry.name) ?? 0;
    const known = new Set(this.table.commands.map(({ entry }) => entry.name));
    // SENTINEL is only in the table of a sentinel listener.
    const isKnown = (name: string): boolean => known.has(name) || /^sentinel(\||$)/.test(name);
    const unknown = [...this.policy.allow, ...this.policy.deny].filter((name) => !isKnown(name));
    if (unknown.length > 0)
      log.warn({ unknown }, 'commands.allow or commands.deny names no command');
  }
}
