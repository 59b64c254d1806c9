// A proxy's part in a move: it brings each key to its new home before a client's command uses it.

import { tagOf } from '../placement/hash-tag.js';
import { KeyMigrator } from './key-migrator.js';
import type { MigrationMap } from '../layout/migration-map.js';
import { longestHoldMs, type ShardEndpoint } from './async-link.js';
import { runAndWaitForReplicas } from './wait-for-replicas.js';
import type { LayoutRecord } from '../layout/record.js';
import { scanKeys } from './scan-keys.js';
import type { UnmovableKeyError } from './unmovable-key.js';

/** What is remembered of finished work, twice over. Forgetting costs only another look at the source. */
const REMEMBERED_BYTES = 4 * 1024 * 1024;
const ENTRY_BYTES = 64;
/** However short the hold, a failure that the next attempt would mend must not reach a client. */
const MIN_WAIT_MS = 250;

type Failures = readonly UnmovableKeyError[];

/** Does one piece of work for all the names that gathered while the last piece was under way. */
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
      // Those who waited behind a failure share it, or they would wait through the hold twice.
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
  /** By source: the databases that held keys when its fence had closed. No key that moves joins them. */
  private readonly databases = new Map<number, number[] | Promise<number[]>>();
  private recent = new Set<string>();
  private older = new Set<string>();
  private recentBytes = 0;

  /** `sites` are the geometry's members. */
  constructor(
    record: LayoutRecord,
    readonly migrationMap: MigrationMap,
    private readonly endpoints: readonly ShardEndpoint[],
  ) {
    this.keyMigrator = new KeyMigrator(record, () => this.maxWaitMs);
  }

  isMoving(key: Buffer): boolean {
    const { from, to } = this.migrationMap;
    return from.homeOf(key, 0, key.length) !== to.homeOf(key, 0, key.length);
  }

  /** For a moving key. Null when it is known to have left its old home. */
  fetch(db: number, key: Buffer): Promise<void> | null {
    return this.addToBatch('key', db, key, key);
  }

  /** The same for every key that shares this one's hash tag, which takes a scan of the source. */
  fetchTag(db: number, key: Buffer): Promise<void> | null {
    const { from, to } = this.migrationMap;
    // A key without a tag is hashed whole, and so lives with those that have its name as their tag.
    return from.keepsTags && to.keepsTags
      ? this.addToBatch('tag', db, key, tagOf(key) ?? key)
      : null;
  }

  /** For a script, which may SELECT any database: fetches the key, and its tag if asked, in each. */
  fetchInEveryDatabase(key: Buffer, needsTag: boolean): Promise<unknown> | null {
    const fetchIn = (dbs: readonly number[]): Promise<unknown> | null => {
      const fetches = dbs
        .flatMap((db) => [this.fetch(db, key), needsTag ? this.fetchTag(db, key) : null])
        .filter((it) => it !== null);
      return fetches.length === 0 ? null : Promise.all(fetches);
    };
    const dbs = this.databasesOf(this.migrationMap.from.homeOf(key, 0, key.length));
    return Array.isArray(dbs) ? fetchIn(dbs) : dbs.then(fetchIn);
  }

  close(): void {
    this.keyMigrator.pool.close();
  }

  private get maxWaitMs(): number {
    return Math.max(longestHoldMs(this.endpoints), MIN_WAIT_MS);
  }

  private databasesOf(place: number): number[] | Promise<number[]> {
    const { databases, keyMigrator } = this;
    const known = databases.get(place);
    if (known !== undefined) return known;
    const endpoint = this.endpoints[place]!;
    const question = [['INFO', 'keyspace']];
    const asked = keyMigrator.fence(endpoint).then(async () => {
      const [info] = await keyMigrator.retry(() =>
        keyMigrator.pool.toMaster(endpoint, (link) =>
          runAndWaitForReplicas(keyMigrator.pool, link, question),
        ),
      );
      return [...info!.toString('latin1').matchAll(/^db(\d+):/gm)].map(([, db]) => Number(db));
    });
    databases.set(place, asked);
    asked.then(
      (dbs) => databases.set(place, dbs),
      () => databases.delete(place),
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
    const id = `${kind} ${db} ${name}`;
    if (this.recent.has(id) || this.older.has(id)) return null;
    if (this.pending.has(id)) return this.pending.get(id)!;
    const source = this.migrationMap.from.homeOf(key, 0, key.length);
    const target = this.migrationMap.to.homeOf(key, 0, key.length);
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
        // A key that cannot move fails its own commands, and not those that travel with it.
        const own = failures.find(({ key }) =>
          (kind === 'key' ? key : (tagOf(key) ?? key)).equals(bytes),
        );
        if (own !== undefined) throw own;
      });
    this.pending.set(id, done);
    done.then(
      () => this.pending.delete(id) && this.remember(id),
      () => this.pending.delete(id),
    );
    return done;
  }

  private remember(id: string): void {
    this.recent.add(id);
    if ((this.recentBytes += id.length + ENTRY_BYTES) < REMEMBERED_BYTES) return;
    [this.older, this.recent, this.recentBytes] = [this.recent, new Set(), 0];
  }

  private async migrate(db: number, from: number, keys: readonly Buffer[]): Promise<Failures> {
    const { endpoints, keyMigrator, migrationMap } = this;
    const byTarget = new Map<number, Buffer[]>();
    for (const key of keys) {
      const target = migrationMap.to.homeOf(key, 0, key.length);
      if (!byTarget.get(target)?.push(key)) byTarget.set(target, [key]);
    }
    const failures: UnmovableKeyError[] = [];
    for (const [to, its] of byTarget) {
      const result = await keyMigrator.migrate(
        { source: endpoints[from]!, target: endpoints[to]!, db },
        its,
      );
      failures.push(...result.failures);
    }
    return failures;
  }

  private async migrateTags(db: number, from: number, tags: readonly string[]): Promise<Failures> {
    const { keyMigrator, maxWaitMs } = this;
    const source = this.endpoints[from]!;
    const wanted = new Set(tags);
    const text = tags.length === 1 ? tags[0]!.replace(/[*?[\\]/g, '\\$&') : '*';
    const match = Buffer.from(`*{${text}}*`, 'latin1');
    const namesakes = tags.map((tag) => Buffer.from(tag, 'latin1')).filter((it) => !tagOf(it));
    await keyMigrator.fence(source);
    const failures = [...(await this.migrate(db, from, namesakes))];
    for await (const keys of scanKeys(keyMigrator.pool, source, { db, match, maxWaitMs })) {
      const tagged = keys.filter((key) => wanted.has(tagOf(key)?.toString('latin1') ?? ''));
      failures.push(...(await this.migrate(db, from, tagged)));
    }
    // Keys that others had removed went unseen, and a failover could still bring them back.
    await keyMigrator.pool.toMaster(source, (link) =>
      runAndWaitForReplicas(keyMigrator.pool, link, []),
    );
    return failures;
  }
}
