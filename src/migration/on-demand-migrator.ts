// OnDemandMigrator, a proxy's part in a reshard. It moves each key to its new shard before a
// client's command uses that key.

import { LRUCache } from 'lru-cache';
import { NO_BYTES } from '../io/buffers.js';
import { invariant } from '../io/invariant.js';
import { movingTagsOf, type MigrationMap } from '../layout/migration-map.js';
import type { LayoutRecord } from '../layout/record.js';
import type { PrefixPin } from '../placement/pins.js';
import { longestHoldMs, type ShardEndpoint } from './async-link.js';
import { KeyMigrator } from './key-migrator.js';
import { scanKeys } from './scan-keys.js';
import type { UnmovableKeyError } from './unmovable-key.js';
import { runAndWaitForReplicas } from './wait-for-replicas.js';

/** The memory for keys and tags that have moved. Forgetting one costs only another look at the source. */
const REMEMBERED_BYTES = 8 * 1024 * 1024;
const ENTRY_BYTES = 128;
/**
 * The least time for which a failing shard is retried. Even if the hold is shorter, a failure that
 * the next attempt would fix must not reach a client.
 */
const MIN_WAIT_MS = 250;

type Failures = readonly UnmovableKeyError[];

const escapeGlob = (text: string): string => text.replace(/[*?[\\]/g, '\\$&');

/**
 * Runs one batch at a time. Each batch has all the names that were added during the previous one.
 */
class Batcher {
  private waiting: { readonly names: Set<string>; readonly done: Promise<Failures> } | null = null;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly work: (names: string[]) => Promise<Failures>) {}

  add(name: string): Promise<Failures> {
    if (this.waiting === null) {
      const names = new Set<string>();
      const done = this.last
        .then(() => new Promise(setImmediate))
        .finally(() => (this.waiting = null))
        .then(() => this.work([...names]));
      this.waiting = { names, done };
      // If a batch fails, the batch that was waiting behind it fails too. Otherwise its commands
      // would wait through the hold twice.
      const last = (this.last = done);
      done.catch(() => {
        if (this.last === last) this.last = Promise.resolve();
      });
    }
    this.waiting.names.add(name);
    return this.waiting.done;
  }
}

export class OnDemandMigrator {
  private readonly keyMigrator: KeyMigrator;
  private readonly batchers = new Map<string, Batcher>();
  private readonly pending = new Map<string, Promise<void>>();
  /**
   * For each source shard's index, the databases that held keys once its fence had closed. No key
   * that has to move can appear in another database after that.
   */
  private readonly databases = new Map<number, number[] | Promise<number[]>>();
  private readonly moved = new LRUCache<string, true>({
    maxSize: REMEMBERED_BYTES,
    sizeCalculation: (_, id) => id.length + ENTRY_BYTES,
  });

  /** `endpoints` has one entry for each of `migrationMap.members`, in the same order. */
  constructor(
    record: LayoutRecord,
    readonly migrationMap: MigrationMap,
    private readonly endpoints: readonly ShardEndpoint[],
  ) {
    invariant(record.move !== null, 'keys move only under a record that announces a reshard');
    this.keyMigrator = new KeyMigrator(record, () => this.maxWaitMs);
  }

  isMoving(db: number, key: Buffer): boolean {
    const { from, to } = this.migrationMap;
    return from.indexOfKey(key, db) !== to.indexOfKey(key, db);
  }

  /**
   * Moves a key to its new shard. Returns null if the key stays where it is, or is known to have left
   * its old shard already.
   */
  fetch(db: number, key: Buffer): Promise<void> | null {
    return this.isMoving(db, key) ? this.addToBatch('key', db, key, key) : null;
  }

  /**
   * Moves every key that has the same hash tag as `key`, which takes a scan of the source. Returns
   * null if that has been done already, or if either layout ignores hash tags.
   */
  fetchTag(db: number, key: Buffer): Promise<void> | null {
    const { from, to } = this.migrationMap;
    // A key without a tag is hashed whole, so it lives with the keys whose tag is its name.
    const wasTogether = from.keepsTags || from.pins.databases.has(db);
    if (!wasTogether || !to.keepsTags) return null;
    return this.addToBatch('tag', db, key, movingTagsOf(this.migrationMap, db).hashedPartOf(key));
  }

  /**
   * Moves a key, and with `needsTag` its whole hash tag, in every database. A script needs this
   * because it may SELECT any database.
   */
  fetchInEveryDatabase(scriptDb: number, key: Buffer, needsTag: boolean): Promise<unknown> | null {
    const fetchIn = (dbs: readonly number[]): Promise<unknown> | null => {
      const fetches = dbs
        .flatMap((db) => [
          this.fetch(db, key),
          needsTag && this.isMoving(db, key) ? this.fetchTag(db, key) : null,
        ])
        .filter((it) => it !== null);
      return fetches.length === 0 ? null : Promise.all(fetches);
    };
    const dbs = this.databasesOf(this.migrationMap.from.indexOfKey(key, scriptDb));
    return Array.isArray(dbs) ? fetchIn(dbs) : dbs.then(fetchIn);
  }

  /**
   * Moves all keys that pins keep together with `keys`, since a script may use any of them without naming
   * it. That is the whole database if it ends up on one shard, and otherwise each prefix that is pinned
   * to the same shard as one of the keys. Returns the moves that have not finished yet.
   */
  fetchPinned(db: number, keys: readonly Buffer[]): Promise<void>[] {
    const { to } = this.migrationMap;
    const soleIndex = to.soleIndexOf(db);
    const shardIndexes = keys.map((key) => to.pins.prefixPinOf(key)?.shardIndex);
    const pins =
      soleIndex === null
        ? to.pins.prefixes.filter(({ shardIndex }) => shardIndexes.includes(shardIndex))
        : [{ shardIndex: soleIndex, prefix: NO_BYTES }];
    return pins.flatMap((pin) => this.fetchPrefix(db, pin) ?? []);
  }

  close(): void {
    this.keyMigrator.pool.close();
  }

  private get maxWaitMs(): number {
    return Math.max(longestHoldMs(this.endpoints), MIN_WAIT_MS);
  }

  private fetchPrefix(db: number, pin: PrefixPin): Promise<void> | null {
    const { from } = this.migrationMap;
    const id = `pin ${db} ${pin.prefix.toString('latin1')}`;
    if (this.moved.get(id)) return null;
    if (this.pending.has(id)) return this.pending.get(id)!;
    const sources = from.indexesOfPrefix(pin.prefix, db).filter((it) => it !== pin.shardIndex);
    if (sources.length === 0) return null;
    const match = Buffer.from(`${escapeGlob(pin.prefix.toString('latin1'))}*`, 'latin1');
    const done = Promise.all(sources.map((it) => this.migrateMatching(db, it, match, () => true)));
    return this.track(
      id,
      done.then((failures) => {
        const [failure] = failures.flat();
        if (failure !== undefined) throw failure;
      }),
    );
  }

  private databasesOf(shardIndex: number): number[] | Promise<number[]> {
    const { databases, keyMigrator } = this;
    const known = databases.get(shardIndex);
    if (known !== undefined) return known;
    const endpoint = this.endpoints[shardIndex]!;
    const question = [['INFO', 'keyspace']];
    const asked = keyMigrator.fence(endpoint).then(async () => {
      const [info] = await keyMigrator.retry(() =>
        keyMigrator.pool.toMaster(endpoint, (link) =>
          runAndWaitForReplicas(keyMigrator.pool, link, question),
        ),
      );
      return [...info!.toString('latin1').matchAll(/^db(\d+):/gm)].map(([, db]) => Number(db));
    });
    databases.set(shardIndex, asked);
    asked.then(
      (dbs) => databases.set(shardIndex, dbs),
      () => databases.delete(shardIndex),
    );
    return asked;
  }

  private addToBatch(
    kind: 'key' | 'tag',
    db: number,
    key: Buffer,
    bytes: Buffer,
  ): Promise<void> | null {
    const name = bytes.toString('latin1');
    // Prefix pins can put keys with one hash tag on different shards, so the source is part of the id.
    const source = this.migrationMap.from.indexOfKey(key, db);
    const id = `${kind} ${db} ${source} ${name}`;
    if (this.moved.get(id)) return null;
    if (this.pending.has(id)) return this.pending.get(id)!;
    const target = this.migrationMap.to.indexOfKey(key, db);
    const batchId = `${kind} ${db} ${source} ${kind === 'key' ? target : ''}`;
    if (!this.batchers.has(batchId)) {
      const work = (names: string[]): Promise<Failures> =>
        kind === 'key'
          ? this.migrate(
              db,
              source,
              names.map((it) => Buffer.from(it, 'latin1')),
            )
          : this.migrateTags(db, source, names);
      this.batchers.set(batchId, new Batcher(work));
    }
    const done = this.batchers
      .get(batchId)!
      .add(name)
      .then((failures) => {
        // A key that cannot move fails only its own commands, not those of the other keys in its
        // batch.
        const own = failures.find(({ key }) =>
          (kind === 'key' ? key : movingTagsOf(this.migrationMap, db).hashedPartOf(key)).equals(
            bytes,
          ),
        );
        if (own !== undefined) throw own;
      });
    return this.track(id, done);
  }

  private track(id: string, done: Promise<void>): Promise<void> {
    this.pending.set(id, done);
    done.then(
      () => this.pending.delete(id) && this.moved.set(id, true),
      () => this.pending.delete(id),
    );
    return done;
  }

  private async migrate(db: number, from: number, keys: readonly Buffer[]): Promise<Failures> {
    const { endpoints, keyMigrator, migrationMap } = this;
    const byTarget = new Map<number, Buffer[]>();
    for (const key of keys) {
      const target = migrationMap.to.indexOfKey(key, db);
      // A scan also finds keys that stay, and keys that have already arrived from another shard.
      if (target === from || migrationMap.from.indexOfKey(key, db) !== from) continue;
      if (!byTarget.get(target)?.push(key)) byTarget.set(target, [key]);
    }
    const failures: UnmovableKeyError[] = [];
    for (const [to, targetKeys] of byTarget) {
      const result = await keyMigrator.migrate(
        { source: endpoints[from]!, target: endpoints[to]!, db },
        targetKeys,
      );
      failures.push(...result.failures);
    }
    return failures;
  }

  private async migrateTags(db: number, from: number, tags: readonly string[]): Promise<Failures> {
    const wanted = new Set(tags);
    const syntax = movingTagsOf(this.migrationMap, db);
    const inner = tags.length === 1 ? escapeGlob(tags[0]!) : '*';
    const match = Buffer.from(
      `*${escapeGlob(syntax.open)}${inner}${escapeGlob(syntax.close)}*`,
      'latin1',
    );
    const keysNamedAsTags = tags
      .map((tag) => Buffer.from(tag, 'latin1'))
      .filter((it) => !syntax.tagOf(it));
    const isWanted = (key: Buffer): boolean =>
      wanted.has(syntax.tagOf(key)?.toString('latin1') ?? '');
    return [
      ...(await this.migrate(db, from, keysNamedAsTags)),
      ...(await this.migrateMatching(db, from, match, isWanted)),
    ];
  }

  /** Scans a source, and moves the wanted keys among those that match. */
  private async migrateMatching(
    db: number,
    from: number,
    match: Buffer,
    isWanted: (key: Buffer) => boolean,
  ): Promise<Failures> {
    const { keyMigrator, maxWaitMs } = this;
    const source = this.endpoints[from]!;
    await keyMigrator.fence(source);
    const failures: UnmovableKeyError[] = [];
    for await (const keys of scanKeys(keyMigrator.pool, source, { db, match, maxWaitMs }))
      failures.push(...(await this.migrate(db, from, keys.filter(isWanted))));
    // The scan did not see keys that other processes had already removed. A failover could still
    // bring those back, so wait until the replicas have the removals.
    await keyMigrator.pool.toMaster(source, (link) =>
      runAndWaitForReplicas(keyMigrator.pool, link, []),
    );
    return failures;
  }
}
