// RequiredKeys, which works out the keys that commands will touch during a reshard, and has them
// moved to their new shards.

import { involvesPins } from '../../layout/migration-map.js';
import type { OnDemandMigrator } from '../../migration/on-demand-migrator.js';
import type { Args } from '../../resp/args.js';
import { ProtocolError } from '../../resp/bytes.js';
import { requestsIn } from '../../resp/request-scanner.js';
import type { Client, Command, ProxyContext } from '../routing/context.js';
import { databaseIn, destinationDatabaseIn } from '../routing/selected-database.js';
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

export class RequiredKeys {
  hasMovingKeys = false;
  private db: number;
  private readonly fetches = new Set<Promise<unknown>>();

  constructor(
    private readonly migrator: OnDemandMigrator,
    private readonly client: Client,
    private readonly proxy: ProxyContext,
  ) {
    this.db = client.caller.profile.db;
  }

  /** A promise for the arrival of all the keys, or null if they are all known to have arrived. */
  get arrival(): Promise<unknown> | null {
    return this.fetches.size === 0 ? null : Promise.all(this.fetches);
  }

  add(command: Command, args: Args): this {
    const { migrator, proxy } = this;
    if (command.entry.name === 'select') {
      const db = databaseIn(args, this.client, proxy);
      if (typeof db === 'number') this.db = db;
    }
    const isDatabaseOutsideCluster = this.db !== 0 && proxy.router.involvesCluster;
    if (command.entry.flags.includes('pubsub') || isDatabaseOutsideCluster) return this;
    const { db } = this;
    const { keys, patterns } = keyPositionsOf(command, args);
    const hasOtherDatabases = proxy.settings.backend.db === 0 && !proxy.router.involvesCluster;
    const otherDb = hasOtherDatabases ? destinationDatabaseIn(command, args, proxy) : null;
    const hasPins = involvesPins(migrator.migrationMap);
    let isOpaque: boolean | undefined;
    const usesUnnamedKeys = (): boolean =>
      patterns.length > 0 ||
      ((isOpaque ??= mayUseOtherKeys(command, args, proxy)) &&
        proxy.settings.scripts.keys !== 'declared');
    const isKeylessModuleCommand = !command.hasKeys && command.entry.flags.includes('module');
    if (hasPins && (keys === null || isKeylessModuleCommand || usesUnnamedKeys())) {
      const named = [...(keys ?? []), ...patterns].map((at) => args.slice(at));
      for (const fetch of migrator.fetchPinned(db, named)) this.wait(fetch);
      this.hasMovingKeys = true;
    }
    for (const key of (keys ?? []).map((at) => args.slice(at))) {
      if (otherDb !== null) this.wait(migrator.fetch(otherDb, key));
      const isMoving = migrator.isMoving(db, key);
      // With pins, a key may stay in this database and move in another, which a script can select.
      if (!isMoving && !hasPins) continue;
      this.hasMovingKeys ||= isMoving;
      this.wait(migrator.fetch(db, key));
      const needsTag = usesUnnamedKeys();
      if (needsTag && isMoving) this.wait(migrator.fetchTag(db, key));
      if (isOpaque && hasOtherDatabases)
        this.wait(migrator.fetchInEveryDatabase(db, key, needsTag));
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
export function fetchAhead(bytes: Buffer, client: Client, proxy: ProxyContext): void {
  const { migrator } = proxy.router;
  if (migrator === null) return;
  new RequiredKeys(migrator, client, proxy).addAll(
    bytes.subarray(0, LOOK_AHEAD.bytes),
    LOOK_AHEAD.commands,
  );
}
