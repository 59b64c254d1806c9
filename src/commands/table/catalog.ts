// Holds the command table and the facts about the servers, and loads both from a master.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../log.js';
import { ErrorReply, fieldsOf, infoFieldsOf, type Reply } from '../../resp/decode.js';
import { DEFAULT_LIMITS } from '../../resp/request-scanner.js';
import { askMaster } from '../../shard/ask.js';
import type { Caller } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Policy } from '../access/policy.js';
import { BUNDLED_ENTRIES } from './bundled.js';
import { entriesInCommandReply } from './command-reply.js';
import { CommandTable } from './table.js';

/** What the proxy has learnt of the servers behind it. */
export interface ServerFacts {
  readonly version: string;
  /** As HELLO lists them in RESP2. */
  readonly modules: readonly Reply[];
  readonly databases: number;
  /** A node closes the link that brings a longer argument, under every client on it. */
  readonly argumentBytes: number;
}

/** The oldest Redis that Keelway supports, and its defaults. */
const ASSUMED: ServerFacts = {
  version: '6.2.0',
  modules: [],
  databases: 16,
  argumentBytes: DEFAULT_LIMITS.argumentBytes,
};
const RETRY_MS = 200;

/** An error that will pass, as against a command that is denied or renamed. */
function isPassing(reply: Reply): boolean {
  return reply instanceof ErrorReply && ['MASTERDOWN', 'BUSY'].includes(reply.code);
}

export class Catalog {
  table: CommandTable;
  server = ASSUMED;
  private entries = BUNDLED_ENTRIES;

  constructor(private readonly policy: Policy) {
    this.table = new CommandTable(BUNDLED_ENTRIES, policy);
  }

  /** Builds the table afresh, as after a change of policy. */
  rebuild(log: Logger): void {
    const calls = new Map(this.table.commands.map((it) => [it.entry.name, it.calls]));
    this.table = new CommandTable(this.entries, this.policy);
    for (const command of this.table.commands) command.calls = calls.get(command.entry.name) ?? 0;
    const known = new Set(this.table.commands.map(({ entry }) => entry.name));
    const unknown = [...this.policy.allow, ...this.policy.deny].filter((name) => !known.has(name));
    if (unknown.length > 0)
      log.warn({ unknown }, 'commands.allow or commands.deny names no command');
  }

  /** Keeps trying until a master has answered, or `signal` aborts. */
  async load(
    shards: () => readonly Shard[],
    caller: Caller,
    log: Logger,
    signal: AbortSignal,
  ): Promise<void> {
    while (!signal.aborted && !(await this.tryLoad(shards(), caller, log))) {
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  private async tryLoad(shards: readonly Shard[], caller: Caller, log: Logger): Promise<boolean> {
    const shard = await Promise.any(
      shards.map(async (it) => {
        if (isPassing(await askMaster(it, caller, ['PING']))) throw new Error('no master');
        return it;
      }),
    ).catch(() => null);
    if (shard === null) return false;

    const [commands, info, hello, config, limit] = await Promise.all([
      askMaster(shard, caller, ['COMMAND']),
      askMaster(shard, caller, ['INFO', 'server']),
      askMaster(shard, caller, ['HELLO']),
      askMaster(shard, caller, ['CONFIG', 'GET', 'databases']),
      askMaster(shard, caller, ['CONFIG', 'GET', 'proto-max-bulk-len']),
    ]);
    if ([commands, info, hello, config, limit].some(isPassing)) return false;
    if (Array.isArray(commands)) this.entries = entriesInCommandReply(commands);
    else log.warn('the backend refuses COMMAND, so only the bundled commands are known');
    this.rebuild(log);
    const version = typeof info === 'string' ? infoFieldsOf(info).get('redis_version') : undefined;
    const modules = fieldsOf(hello).get('modules');
    this.server = {
      version: version ?? ASSUMED.version,
      modules: Array.isArray(modules) ? (modules as Reply[]) : ASSUMED.modules,
      databases: Number(fieldsOf(config).get('databases') ?? ASSUMED.databases),
      argumentBytes: Number(fieldsOf(limit).get('proto-max-bulk-len') ?? ASSUMED.argumentBytes),
    };
    return true;
  }
}
