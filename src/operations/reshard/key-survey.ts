// Counts the keys and bytes that a move would carry, and notes the keys that stand in its way.

import type { Commands } from '../../migration/async-link.js';
import { tagOf } from '../../placement/hash-tag.js';
import { decodeReply, type Reply } from '../../resp/decode.js';
import {
  askMasterAt,
  databasesOf,
  forEachShard,
  keysIn,
  type ReshardContext,
} from './reshard-context.js';

export interface Flow {
  readonly source: number;
  readonly target: number;
  keys: number;
  /** The keys whose memory was asked for, and what it came to. */
  measured: number;
  measuredBytes: number;
  /** Among those that were measured. */
  largest: (Sighting & { readonly bytes: number }) | null;
  /** A key of each database and type to try the route with, small if there is a small one. */
  readonly specimens: Map<string, Specimen>;
}

export interface Specimen {
  readonly db: number;
  readonly type: string;
  readonly key: Buffer;
  readonly bytes: number;
}

export interface CensusOptions {
  readonly measuresAll: boolean;
  /** Asks for the type of every key that moves, so as to find a specimen of each. */
  readonly findsEveryType?: boolean;
}

/** The type of a specimen when types were not asked for. */
export const ANY_TYPE = '';

type MovingKey = readonly [flow: Flow, key: Buffer, type: string];

export interface Sighting {
  readonly place: number;
  readonly db: number;
  readonly key: Buffer;
}

export interface KeySurvey {
  readonly flows: Flow[];
  /** The largest few of the keys that would stall a node. */
  readonly big: (Sighting & { readonly bytes: number })[];
  /** All the keys that were seen. */
  keys: number;
  /** Keys that are not where the old layout looks, and so are seen by no client. */
  strays: number;
  /** One of those that the new layout would show, or that lies on a new shard. */
  intruder: Sighting | null;
  /** Two keys with one hash tag that are together now, and would not be. */
  parted: readonly [Buffer, Buffer] | null;
}

/** A node serves nobody while it dumps or restores a key, at some tens of milliseconds for this much. */
export const BIG_BYTES = 8 * 1024 * 1024;
const BIG_LISTED = 10;
const SPECIMEN_BYTES = 1024 * 1024;
/** Without `measuresAll`: the first keys of each flow, and then one in this many. */
const SAMPLE = { first: 500, thenOneIn: 50 };
const MAX_TAGS = 1_000_000;
const ESTIMATE_KEYS = 2000;

export function bytesOf({ keys, measured, measuredBytes }: Flow): number {
  return measured === 0 ? 0 : Math.round((measuredBytes * keys) / measured);
}

class Count {
  readonly keySurvey: KeySurvey = {
    flows: [],
    big: [],
    keys: 0,
    strays: 0,
    intruder: null,
    parted: null,
  };
  private readonly flows = new Map<number, Flow>();
  private readonly tags = new Map<string, string>();

  constructor(
    private readonly reshardContext: ReshardContext,
    private readonly options: CensusOptions,
  ) {}

  async add(place: number, db: number, keys: readonly Buffer[]): Promise<void> {
    const { keySurvey } = this;
    const { from, to } = this.reshardContext.migrationMap;
    const moving: [Flow, Buffer][] = [];
    keySurvey.keys += keys.length;
    for (const key of keys) {
      const target = to.homeOf(key, 0, key.length);
      if (from.homeOf(key, 0, key.length) !== place) {
        keySurvey.strays++;
        if (target === place || !from.shardIndexes.includes(place))
          keySurvey.intruder ??= { place, db, key };
        continue;
      }
      if (from.keepsTags && !to.keepsTags) this.checkTag(db, key, target);
      if (target === place) continue;
      moving.push([this.flowOf(place, target), key]);
    }
    const questions = this.options.findsEveryType ? moving.map(([, key]) => ['TYPE', key]) : [];
    const types = await this.ask(place, db, questions);
    const sampled = moving
      .map(([flow, key], n): MovingKey => [flow, key, (types[n] as string | undefined) ?? ANY_TYPE])
      .filter(([flow, , type]) => {
        const isSampled = ++flow.keys <= SAMPLE.first || flow.keys % SAMPLE.thenOneIn === 0;
        return this.options.measuresAll || isSampled || !flow.specimens.has(`${db} ${type}`);
      });
    await this.measure(place, db, sampled);
  }

  private async ask(place: number, db: number, questions: Commands): Promise<Reply[]> {
    if (questions.length === 0) return [];
    const [, ...replies] = await askMasterAt(this.reshardContext, place, (link) =>
      link.run([['SELECT', db], ...questions]),
    );
    return replies.map((reply) => decodeReply(reply));
  }

  private flowOf(source: number, target: number): Flow {
    const id = source * this.reshardContext.endpoints.length + target;
    let flow = this.flows.get(id);
    if (flow === undefined) {
      flow = {
        source,
        target,
        keys: 0,
        measured: 0,
        measuredBytes: 0,
        largest: null,
        specimens: new Map(),
      };
      this.flows.set(id, flow);
      this.keySurvey.flows.push(flow);
    }
    return flow;
  }

  private checkTag(db: number, key: Buffer, target: number): void {
    const tag = tagOf(key)?.toString('latin1');
    if (tag === undefined) return;
    const id = `${db} ${tag}`;
    if (!this.tags.has(id) && this.tags.size < MAX_TAGS) this.tags.set(id, key.toString('latin1'));
    const first = this.tags.has(id) ? Buffer.from(this.tags.get(id)!, 'latin1') : key;
    const isParted = this.reshardContext.migrationMap.to.homeOf(first, 0, first.length) !== target;
    if (isParted) this.keySurvey.parted ??= [first, key];
  }

  private async measure(place: number, db: number, sampled: readonly MovingKey[]): Promise<void> {
    const { big } = this.keySurvey;
    const questions = sampled.map(([, key]) => ['MEMORY', 'USAGE', key]);
    const sizes = await this.ask(place, db, questions);
    sampled.forEach(([flow, key, type], n) => {
      const bytes = Number(sizes[n]);
      flow.measured++;
      flow.measuredBytes += bytes;
      const held = flow.specimens.get(`${db} ${type}`);
      // A type that only a module knows must be tried whatever its keys weigh.
      const limit = held?.bytes ?? (type === ANY_TYPE ? SPECIMEN_BYTES : Infinity);
      if (bytes > 0 && bytes < limit) flow.specimens.set(`${db} ${type}`, { db, type, key, bytes });
      if (bytes > (flow.largest?.bytes ?? 0)) flow.largest = { place, db, key, bytes };
      if (bytes >= BIG_BYTES) big.push({ place, db, key, bytes });
    });
    big.sort((a, b) => b.bytes - a.bytes).splice(BIG_LISTED);
  }
}

export async function takeCensus(
  reshardContext: ReshardContext,
  options: CensusOptions,
): Promise<KeySurvey> {
  const count = new Count(reshardContext, options);
  await forEachShard(reshardContext, async (place) => {
    for (const db of (await databasesOf(reshardContext, place)).keys()) {
      for await (const keys of keysIn(reshardContext, place, db)) {
        await count.add(place, db, keys);
        if (
          count.keySurvey.intruder &&
          !reshardContext.migrationMap.from.shardIndexes.includes(place)
        )
          return;
      }
    }
  });
  count.keySurvey.flows.sort((a, b) => a.source - b.source || a.target - b.target);
  return count.keySurvey;
}

/** About how many keys have yet to move, from the first few of each database. */
export async function estimateKeys(reshardContext: ReshardContext): Promise<number> {
  const { from, to } = reshardContext.migrationMap;
  let total = 0;
  await forEachShard(reshardContext, async (place) => {
    const isLeaving = (key: Buffer): boolean =>
      from.homeOf(key, 0, key.length) === place && to.homeOf(key, 0, key.length) !== place;
    for (const [db, size] of await databasesOf(reshardContext, place)) {
      const sample: Buffer[] = [];
      for await (const keys of keysIn(reshardContext, place, db)) {
        if (sample.push(...keys) >= ESTIMATE_KEYS) break;
      }
      const leaving = sample.filter(isLeaving).length;
      total += sample.length < ESTIMATE_KEYS ? leaving : (leaving * size) / sample.length;
    }
  });
  return Math.round(total);
}
