// RequiredKeys, which works out the keys that commands will touch during a reshard, and has them
// moved to their new shards.

import type { OnDemandMigrator } from '../../migration/on-demand-migrator.js';
import type { Args } from '../../resp/args.js';
import { ProtocolError } from '../../resp/bytes.js';
import { requestsIn } from '../../resp/request-scanner.js';
import type { Command, ProxyContext } from '../routing/context.js';
import { databaseIn } from '../routing/selected-database.js';
import { keyPositionsOf } from '../spec/key-positions.js';

/** How far ahead in a client's pipeline the proxy looks for keys that it can start to move. */
const LOOK_AHEAD = { bytes: 64 * 1024, commands: 256 };

/**
 * True for a script that may use more than its declared keys. It may build other names with the
 * same hash tag, as job queues do, or use its keys in another database.
 */
function mayUseOtherKeys(command: Command, args: Args, proxy: ProxyContext): boolean {
  const { name } = command.entry;
  if (!command.isScript) return false;
  if (name.startsWith('fcall')) return true;
  const source = name.startsWith('evalsha') ? proxy.scripts.sourceOf(args.word(1)) : args.slice(1);
  if (source === undefined) return true;
  return !proxy.scriptKeys.usesOnlyDeclaredKeys(source, proxy.catalog.table);
}

/** Lists the database that MOVE or COPY writes to, if the command names one that exists. */
function otherDatabaseOf(
  { entry: { name } }: Command,
  args: Args,
  { catalog }: ProxyContext,
): number[] {
  const positions = Array.from({ length: name === 'copy' ? args.count - 1 : 0 }, (_, at) => at)
    .filter((at) => at > 2 && args.word(at) === 'db')
    .map((at) => at + 1);
  return (name === 'move' ? [2] : positions)
    .map((at) => args.integer(at))
    .filter((db) => db >= 0 && db < catalog.server.databases);
}

export class RequiredKeys {
  hasMovingKeys = false;
  private readonly fetches = new Set<Promise<unknown>>();

  constructor(
    private readonly migrator: OnDemandMigrator,
    private db: number,
    private readonly proxy: ProxyContext,
  ) {}

  /** A promise for the arrival of all the keys, or null if they are all known to have arrived. */
  get arrival(): Promise<unknown> | null {
    return this.fetches.size === 0 ? null : Promise.all(this.fetches);
  }

  add(command: Command, args: Args): this {
    const { migrator, proxy } = this;
    if (command.entry.name === 'select') {
      const db = databaseIn(args, proxy);
      if (typeof db === 'number') this.db = db;
    }
    const isDatabaseOutsideCluster = this.db !== 0 && proxy.router.involvesCluster;
    if (command.entry.flags.includes('pubsub') || isDatabaseOutsideCluster) return this;
    const { keys, patterns } = keyPositionsOf(command, args);
    const hasOtherDatabases = proxy.settings.backend.db === 0 && !proxy.router.involvesCluster;
    const others = hasOtherDatabases ? otherDatabaseOf(command, args, proxy) : [];
    let isOpaque: boolean | undefined;
    for (const key of (keys ?? []).map((at) => args.slice(at))) {
      if (!migrator.isMoving(key)) continue;
      this.hasMovingKeys = true;
      for (const db of [this.db, ...others]) this.wait(migrator.fetch(db, key));
      isOpaque ??= mayUseOtherKeys(command, args, proxy);
      const needsTag =
        patterns.length > 0 || (isOpaque && proxy.settings.scripts.keys !== 'declared');
      if (needsTag) this.wait(migrator.fetchTag(this.db, key));
      if (isOpaque && hasOtherDatabases) this.wait(migrator.fetchInEveryDatabase(key, needsTag));
    }
    return this;
  }

  /** Adds the keys of up to `limit` requests in `bytes`. The last request may be incomplete. */
  addAll(bytes: Buffer, limit = Infinity): this {
    try {
      for (const args of requestsIn(bytes)) {
        if (limit-- === 0) break;
        const command = this.proxy.catalog.table.find(args);
        if (command !== undefined) this.add(command, args);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
    }
    return this;
  }

  private wait(fetch: Promise<unknown> | null): void {
    if (fetch === null) return;
    this.fetches.add(fetch);
    // Nobody awaits a key that is only fetched ahead, so the rejection is ignored here. The key's
    // command fetches it again when it is dispatched, and reports any failure then.
    fetch.catch(() => {});
  }
}

/**
 * Starts to move the keys of requests that will soon be dispatched, so that they move in one batch.
 */
export function fetchAhead(bytes: Buffer, db: number, proxy: ProxyContext): void {
  const { migrator } = proxy.router;
  if (migrator === null) return;
  new RequiredKeys(migrator, db, proxy).addAll(
    bytes.subarray(0, LOOK_AHEAD.bytes),
    LOOK_AHEAD.commands,
  );
}
