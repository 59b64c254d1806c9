// Carries every key that has yet to move, and checks that none is left.

import { setTimeout as sleep } from 'node:timers/promises';
import { BATCH_KEYS, type Courier, type Route } from '../../layout/courier.js';
import { runWithReceipt } from '../../layout/receipt.js';
import { databasesOf, forEachShard, keysIn, type Terrain } from './terrain.js';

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
    private readonly terrain: Terrain,
    private readonly courier: Courier,
    private readonly rate: number,
  ) {
    this.batchKeys = Math.min(BATCH_KEYS, Math.ceil(rate / BATCHES_PER_SECOND));
  }

  /** Walks every shard once, and resolves with how many keys it found to move. */
  async pass(): Promise<number> {
    const { terrain, courier, tally } = this;
    const before = tally.found;
    this.strays = 0;
    await forEachShard(terrain, async (place) => {
      const site = terrain.sites[place]!;
      const masterNow = (): Promise<string> =>
        courier.persist(() =>
          courier.lines.toMaster(site, async (line) => {
            await runWithReceipt(courier.lines, line, []);
            const { runId, replication } = await line.greeted;
            return `${runId} ${replication?.id}`;
          }),
        );
      // A key that a proxy had just removed goes unseen, and a failover could bring it back.
      for (let history = await masterNow(), seen; history !== seen; history = await masterNow()) {
        seen = history;
        for (const db of (await databasesOf(terrain, place)).keys()) await this.walk(place, db);
      }
    });
    return tally.found - before;
  }

  private async walk(place: number, db: number): Promise<void> {
    const { terrain } = this;
    const { sites, geometry } = terrain;
    const batches = new Map<number, Buffer[]>();
    const underWay = new Set<Promise<void>>();
    const dispatch = async (target: number): Promise<void> => {
      const route = { source: sites[place]!, target: sites[target]!, db };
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
    for await (const keys of keysIn(terrain, place, db)) {
      for (const key of keys) {
        const target = geometry.to.homeOf(key, 0, key.length);
        if (target === place) continue;
        if (geometry.from.homeOf(key, 0, key.length) !== place) {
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

  private async carry(route: Route, keys: readonly Buffer[]): Promise<void> {
    const now = performance.now();
    this.nextAt = Math.max(this.nextAt, now) + (1000 * keys.length) / this.rate;
    if (this.nextAt > now) await sleep(this.nextAt - now);
    const { bytes, failures } = await this.courier.carry(route, keys);
    if (failures[0] !== undefined) throw failures[0];
    this.tally.found += keys.length;
    this.tally.bytes += bytes;
  }
}
