// Scans the shards, and moves every key that is not yet on its new shard.

import type { AsyncLink } from '../../migration/async-link.js';
import type { KeyMigrator, Transfer } from '../../migration/key-migrator.js';
import { runAndWaitForReplicas } from '../../migration/wait-for-replicas.js';
import { infoFieldsOf } from '../../resp/decode.js';
import { FixedRatePacer, YieldingPacer, type Pacer } from './pacer.js';
import { databasesOf, forEachShard, keysIn, type ReshardContext } from './reshard-context.js';

/** Several batches run at once, so that the nodes have work while one batch waits for replicas. */
const BATCHES_PER_SOURCE = 3;

export interface MovedTotals {
  /**
   * Counts the keys that a scan found on their old shard. A proxy may have moved some of them
   * first.
   */
  found: number;
  bytes: number;
}

/** A master that cannot be asked now gives NaN. Its failure is for the batches to wait for or report. */
function countCommands({ pool, endpoints }: ReshardContext): Promise<number[]> {
  const countOn = async (link: AsyncLink): Promise<number> =>
    Number(infoFieldsOf(await link.read('INFO', 'stats')).get('total_commands_processed'));
  return Promise.all(endpoints.map((it) => pool.toMaster(it, countOn).catch(() => NaN)));
}

export class BulkKeyMover {
  readonly totals: MovedTotals = { found: 0, bytes: 0 };
  /** Counts the keys in the latest pass that are on a shard where neither layout looks for them. */
  strays = 0;
  private readonly pacer: Pacer;

  /** `rate` is in keys a second. Without it, the move paces itself. */
  constructor(
    private readonly reshardContext: ReshardContext,
    private readonly keyMigrator: KeyMigrator,
    rate: number | undefined,
  ) {
    this.pacer =
      rate === undefined
        ? new YieldingPacer(() => countCommands(reshardContext))
        : new FixedRatePacer(rate);
  }

  /** Scans every shard once, and resolves with how many keys it found to move. */
  async runPass(): Promise<number> {
    const { reshardContext, keyMigrator, totals } = this;
    const before = totals.found;
    this.strays = 0;
    await forEachShard(reshardContext, async (shardIndex) => {
      const endpoint = reshardContext.endpoints[shardIndex]!;
      const masterNow = (): Promise<string> =>
        keyMigrator.retry(() =>
          keyMigrator.pool.toMaster(endpoint, async (link) => {
            await runAndWaitForReplicas(keyMigrator.pool, link, []);
            const { runId, replication } = await link.handshakeDone;
            return `${runId} ${replication?.id}`;
          }),
        );
      // The scan misses a key that a proxy has just removed, and a failover could bring that key
      // back. So the shard is scanned again if its master has changed meanwhile.
      for (let history = await masterNow(), seen; history !== seen; history = await masterNow()) {
        seen = history;
        for (const db of (await databasesOf(reshardContext, shardIndex)).keys())
          await this.moveDatabase(shardIndex, db);
      }
    });
    return totals.found - before;
  }

  private async moveDatabase(shardIndex: number, db: number): Promise<void> {
    const { reshardContext } = this;
    const { endpoints, migrationMap } = reshardContext;
    const batches = new Map<number, Buffer[]>();
    const underWay = new Set<Promise<void>>();
    const dispatch = async (target: number): Promise<void> => {
      const route = { source: endpoints[shardIndex]!, target: endpoints[target]!, db };
      const done = this.moveBatch(target, route, batches.get(target)!);
      batches.delete(target);
      underWay.add(done);
      // A batch that has failed stays in the set, so that the next wait on the set throws its
      // error.
      done.then(
        () => underWay.delete(done),
        () => {},
      );
      while (underWay.size >= BATCHES_PER_SOURCE) await Promise.race(underWay);
    };
    for await (const keys of keysIn(reshardContext, shardIndex, db)) {
      await this.pacer.restAfterScan();
      for (const key of keys) {
        const target = migrationMap.to.indexOfKey(key, db);
        if (target === shardIndex) continue;
        if (migrationMap.from.indexOfKey(key, db) !== shardIndex) {
          this.strays++;
          continue;
        }
        if (!batches.has(target)) batches.set(target, []);
        if (batches.get(target)!.push(key) >= this.pacer.batchKeys) await dispatch(target);
      }
    }
    for (const target of [...batches.keys()]) await dispatch(target);
    await Promise.all(underWay);
  }

  private async moveBatch(
    target: number,
    transfer: Transfer,
    keys: readonly Buffer[],
  ): Promise<void> {
    const { bytes, failures } = await this.pacer.run(target, keys.length, () =>
      this.keyMigrator.migrate(transfer, keys),
    );
    if (failures[0] !== undefined) throw failures[0];
    this.totals.found += keys.length;
    this.totals.bytes += bytes;
  }
}
