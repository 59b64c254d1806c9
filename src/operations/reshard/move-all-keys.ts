// Carries every key that has yet to move, and checks that none is left.

import { setTimeout as sleep } from 'node:timers/promises';
import { BATCH_KEYS, type KeyMigrator, type Transfer } from '../../migration/key-migrator.js';
import { runAndWaitForReplicas } from '../../migration/wait-for-replicas.js';
import { databasesOf, forEachShard, keysIn, type ReshardContext } from './reshard-context.js';

/** While one batch waits for replicas, others keep the nodes at work. */
const BATCHES_PER_SOURCE = 3;
/** Under a rate limit, batches are cut to come about this often. */
const BATCHES_PER_SECOND = 20;

export interface Tally {
  /** Keys found at their old home. Proxies may have moved some before the sweep did. */
  found: number;
  bytes: number;
}

export class Sweep {
  readonly tally: Tally = { found: 0, bytes: 0 };
  /** In the last pass: keys that neither layout looks for where they are. */
  strays = 0;
  private readonly batchKeys: number;
  private nextAt = 0;

  /** `rate` is in keys a second. */
  constructor(
    private readonly reshardContext: ReshardContext,
    private readonly keyMigrator: KeyMigrator,
    private readonly rate: number,
  ) {
    this.batchKeys = Math.min(BATCH_KEYS, Math.ceil(rate / BATCHES_PER_SECOND));
  }

  /** Walks every shard once, and resolves with how many keys it found to move. */
  async pass(): Promise<number> {
    const { reshardContext, keyMigrator, tally } = this;
    const before = tally.found;
    this.strays = 0;
    await forEachShard(reshardContext, async (place) => {
      const endpoint = reshardContext.endpoints[place]!;
      const masterNow = (): Promise<string> =>
        keyMigrator.retry(() =>
          keyMigrator.pool.toMaster(endpoint, async (link) => {
            await runAndWaitForReplicas(keyMigrator.pool, link, []);
            const { runId, replication } = await link.handshakeDone;
            return `${runId} ${replication?.id}`;
          }),
        );
      // A key that a proxy had just removed goes unseen, and a failover could bring it back.
      for (let history = await masterNow(), seen; history !== seen; history = await masterNow()) {
        seen = history;
        for (const db of (await databasesOf(reshardContext, place)).keys())
          await this.walk(place, db);
      }
    });
    return tally.found - before;
  }

  private async walk(place: number, db: number): Promise<void> {
    const { reshardContext } = this;
    const { endpoints, migrationMap } = reshardContext;
    const batches = new Map<number, Buffer[]>();
    const underWay = new Set<Promise<void>>();
    const dispatch = async (target: number): Promise<void> => {
      const route = { source: endpoints[place]!, target: endpoints[target]!, db };
      const done = this.carry(route, batches.get(target)!);
      batches.delete(target);
      underWay.add(done);
      // One that has failed stays, for the next look at them to throw.
      done.then(
        () => underWay.delete(done),
        () => {},
      );
      while (underWay.size >= BATCHES_PER_SOURCE) await Promise.race(underWay);
    };
    for await (const keys of keysIn(reshardContext, place, db)) {
      for (const key of keys) {
        const target = migrationMap.to.homeOf(key, 0, key.length);
        if (target === place) continue;
        if (migrationMap.from.homeOf(key, 0, key.length) !== place) {
          this.strays++;
          continue;
        }
        if (!batches.has(target)) batches.set(target, []);
        if (batches.get(target)!.push(key) === this.batchKeys) await dispatch(target);
      }
    }
    for (const target of [...batches.keys()]) await dispatch(target);
    await Promise.all(underWay);
  }

  private async carry(transfer: Transfer, keys: readonly Buffer[]): Promise<void> {
    const now = performance.now();
    this.nextAt = Math.max(this.nextAt, now) + (1000 * keys.length) / this.rate;
    if (this.nextAt > now) await sleep(this.nextAt - now);
    const { bytes, failures } = await this.keyMigrator.migrate(transfer, keys);
    if (failures[0] !== undefined) throw failures[0];
    this.tally.found += keys.length;
    this.tally.bytes += bytes;
  }
}
