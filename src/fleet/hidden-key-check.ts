// Looks for stored keys that the config file's layout would not find, as after a pin was added, moved
// or removed in the file alone. It runs once, and only in a fleet without a layout record, since a
// record overrides the file.

import { setTimeout as sleep } from 'node:timers/promises';
import { ARRAY } from '../resp/bytes.js';
import { infoFieldsOf } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { elementsOf, payloadOf } from '../resp/reply-scanner.js';
import type { LinkProfiles } from '../shard/link/link-profile.js';
import { Caller } from '../shard/request.js';
import { askMasterRaw } from '../shard/send-and-await.js';
import type { Shard } from '../shard/shard.js';
import type { FleetView } from './redirect-follower.js';
import type { Router } from './router.js';

const KEYS_PER_SCAN = 500;
/** How many SCANs each database of each master gets. Keys with one prefix may be few among many. */
const SCANS = { usual: 4, withPrefixPins: 200 };
const PAUSE_MS = 10;
const RETRY_MS = 1000;

export class HiddenKeyCheck {
  private found = 0;

  constructor(
    private readonly fleet: FleetView,
    private readonly profiles: LinkProfiles,
  ) {}

  /** How many sampled keys are not where the layout looks. A reshard has its own check, and ends this one. */
  get hiddenKeys(): number {
    return this.fleet.router.record === null ? this.found : 0;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { router } = this.fleet;
    if (router.shards.length === 1 || router.involvesCluster) return;
    const isCurrent = (): boolean =>
      !signal.aborted && this.fleet.router === router && router.record === null;
    await Promise.all(router.shards.map((shard) => this.checkShard(shard, router, isCurrent)));
  }

  private async checkShard(shard: Shard, router: Router, isCurrent: () => boolean): Promise<void> {
    while (isCurrent() && !shard.isServing) await sleep(RETRY_MS, undefined, { ref: false });
    const { db: ownDb } = this.fleet.settings.backend;
    const info = isCurrent() ? await shard.askOnProbeLink(['INFO', 'keyspace']) : undefined;
    const names = [...infoFieldsOf(typeof info === 'string' ? info : '').keys()];
    for (const db of names.map((name) => Number(name.slice('db'.length)))) {
      if (ownDb !== 0 && db !== ownDb) continue;
      // Two shards may be one server, which then rightly has the keys of both.
      const isHere = (it: Shard): boolean =>
        it === shard || (it.probedRunId !== null && it.probedRunId === shard.probedRunId);
      const keys = await this.sample(
        shard,
        db,
        isCurrent,
        (key) => !isHere(router.shardOf(key, 0, key.length, db)),
      );
      if (keys === 0 || !isCurrent()) continue;
      this.found += keys;
      shard.context.log.error(
        { db, sampledKeys: keys },
        'this shard holds keys that clients cannot find, because the layout looks for them on another; ' +
          'if pins, shards or placement were changed in the file, change them back and use keelway reshard',
      );
    }
  }

  /** Counts the hidden keys among the first of a database. It stops early once it has found some. */
  private async sample(
    shard: Shard,
    db: number,
    isCurrent: () => boolean,
    isHidden: (key: Buffer) => boolean,
  ): Promise<number> {
    const hasPrefixPins = this.fleet.settings.pins.some(({ prefix }) => prefix !== undefined);
    const caller = new Caller(0, this.profiles.of(0, 2, db));
    let cursor: Word = '0';
    for (let n = 0; n < SCANS[hasPrefixPins ? 'withPrefixPins' : 'usual'] && isCurrent(); n++) {
      const reply = await askMasterRaw(shard, caller, ['SCAN', cursor, 'COUNT', KEYS_PER_SCAN]);
      if (reply[0] !== ARRAY) break;
      const [next, keys] = elementsOf(reply) as [Buffer, Buffer];
      const hidden = elementsOf(keys).map(payloadOf).filter(isHidden).length;
      cursor = payloadOf(next).toString();
      if (hidden > 0 || cursor === '0') return hidden;
      await sleep(PAUSE_MS, undefined, { ref: false });
    }
    return 0;
  }
}
