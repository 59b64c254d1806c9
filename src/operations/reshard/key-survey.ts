// Counts the keys and bytes that a reshard would move, and notes the keys that would prevent it.

import type { Commands } from '../../migration/async-link.js';
import type { TagSyntax } from '../../placement/hash-tag.js';
import { decodeReply, type Reply } from '../../resp/decode.js';
import {
  askMasterAt,
  databasesOf,
  forEachShard,
  keysIn,
  type ReshardContext,
} from './reshard-context.js';

export interface KeyFlow {
  readonly source: number;
  readonly target: number;
  keys: number;
  /** MEMORY USAGE was run on this many keys, and `measuredBytes` is their total size. */
  measured: number;
  measuredBytes: number;
  /** This is the largest of the keys that were measured. */
  largest: (KeyLocation & { readonly bytes: number }) | null;
  /**
   * Holds one key of each database and type, as small as was found, to try DUMP and RESTORE with.
   */
  readonly sampleKeys: Map<string, SampleKey>;
}

export interface SampleKey {
  readonly db: number;
  readonly type: string;
  readonly key: Buffer;
  readonly bytes: number;
}

export interface SurveyOptions {
  readonly measuresAll: boolean;
  /** Runs TYPE on every key that will move, so that a sample key of each type is found. */
  readonly findsEveryType?: boolean;
}

/** A sample key has this type if the survey did not ask for types. */
export const ANY_TYPE = '';

type MovingKey = readonly [flow: KeyFlow, key: Buffer, type: string];

export interface KeyLocation {
  readonly shardIndex: number;
  readonly db: number;
  readonly key: Buffer;
}

export interface KeySurvey {
  readonly flows: KeyFlow[];
  /** Lists the largest few of the keys that are big enough to stall a node while they move. */
  readonly big: (KeyLocation & { readonly bytes: number })[];
  /** Counts all the keys that were seen, whether or not they will move. */
  keys: number;
  /**
   * Counts the keys that no client sees, because they are not where the old layout looks for them.
   */
  strays: number;
  /** This is a stray key that the new layout would make visible, or any key on a new shard. */
  conflictingKey: KeyLocation | null;
  /** These two keys share a hash tag and a shard, and the new layout would separate them. */
  splitTagKeys: readonly [Buffer, Buffer] | null;
}

/**
 * A node is blocked while it dumps or restores a key. At this size that takes tens of milliseconds.
 */
export const BIG_BYTES = 8 * 1024 * 1024;
const BIG_LISTED = 10;
const SAMPLE_KEY_BYTES = 1024 * 1024;
/**
 * Without `measuresAll`, the first keys of each flow are measured, and then one in every so many.
 */
const SAMPLE = { first: 500, thenOneIn: 50 };
const MAX_TAGS = 1_000_000;
const ESTIMATE_KEYS = 2000;

export function bytesOf({ keys, measured, measuredBytes }: KeyFlow): number {
  return measured === 0 ? 0 : Math.round((measuredBytes * keys) / measured);
}

class KeySurveyor {
  readonly keySurvey: KeySurvey = {
    flows: [],
    big: [],
    keys: 0,
    strays: 0,
    conflictingKey: null,
    splitTagKeys: null,
  };
  private readonly flows = new Map<number, KeyFlow>();
  private readonly tags = new Map<string, string>();

  constructor(
    private readonly reshardContext: ReshardContext,
    private readonly options: SurveyOptions,
  ) {}

  async add(shardIndex: number, db: number, keys: readonly Buffer[]): Promise<void> {
    const { keySurvey } = this;
    const { from, to } = this.reshardContext.migrationMap;
    const moving: [KeyFlow, Buffer][] = [];
    const syntaxes =
      from.tags.delimiters === to.tags.delimiters ? [from.tags] : [from.tags, to.tags];
    const tagsAtRisk = syntaxes.filter((it) => this.mayPartTags(it, db));
    keySurvey.keys += keys.length;
    for (const key of keys) {
      const target = to.indexOfKey(key, db);
      if (from.indexOfKey(key, db) !== shardIndex) {
        keySurvey.strays++;
        if (target === shardIndex || !from.shardIndexes.includes(shardIndex))
          keySurvey.conflictingKey ??= { shardIndex, db, key };
        continue;
      }
      for (const syntax of tagsAtRisk) this.checkTag(syntax, shardIndex, db, key, target);
      if (target === shardIndex) continue;
      moving.push([this.flowOf(shardIndex, target), key]);
    }
    const questions = this.options.findsEveryType ? moving.map(([, key]) => ['TYPE', key]) : [];
    const types = await this.ask(shardIndex, db, questions);
    const sampled = moving
      .map(([flow, key], n): MovingKey => [flow, key, (types[n] as string | undefined) ?? ANY_TYPE])
      .filter(([flow, , type]) => {
        const isSampled = ++flow.keys <= SAMPLE.first || flow.keys % SAMPLE.thenOneIn === 0;
        return this.options.measuresAll || isSampled || !flow.sampleKeys.has(`${db} ${type}`);
      });
    await this.measure(shardIndex, db, sampled);
  }

  private async ask(shardIndex: number, db: number, questions: Commands): Promise<Reply[]> {
    if (questions.length === 0) return [];
    const [, ...replies] = await askMasterAt(this.reshardContext, shardIndex, (link) =>
      link.run([['SELECT', db], ...questions]),
    );
    return replies.map((reply) => decodeReply(reply));
  }

  private flowOf(source: number, target: number): KeyFlow {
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
        sampleKeys: new Map(),
      };
      this.flows.set(id, flow);
      this.keySurvey.flows.push(flow);
    }
    return flow;
  }

  /** True if keys with one hash tag may be together under the old layout, and apart under the new. */
  private mayPartTags(syntax: TagSyntax, db: number): boolean {
    const { from, to } = this.reshardContext.migrationMap;
    const wereTogether = from.keepsTagsOf(syntax) || from.pins.databases.has(db);
    const stayTogether =
      to.pins.databases.has(db) || (to.keepsTagsOf(syntax) && to.pins.prefixes.length === 0);
    return wereTogether && !stayTogether;
  }

  private checkTag(
    syntax: TagSyntax,
    source: number,
    db: number,
    key: Buffer,
    target: number,
  ): void {
    const tag = syntax.tagOf(key)?.toString('latin1');
    if (tag === undefined) return;
    const id = `${source} ${db} ${syntax.delimiters}${tag}`;
    if (!this.tags.has(id) && this.tags.size < MAX_TAGS) this.tags.set(id, key.toString('latin1'));
    const first = this.tags.has(id) ? Buffer.from(this.tags.get(id)!, 'latin1') : key;
    const isParted = this.reshardContext.migrationMap.to.indexOfKey(first, db) !== target;
    if (isParted) this.keySurvey.splitTagKeys ??= [first, key];
  }

  private async measure(
    shardIndex: number,
    db: number,
    sampled: readonly MovingKey[],
  ): Promise<void> {
    const { big } = this.keySurvey;
    const questions = sampled.map(([, key]) => ['MEMORY', 'USAGE', key]);
    const sizes = await this.ask(shardIndex, db, questions);
    sampled.forEach(([flow, key, type], n) => {
      const bytes = Number(sizes[n]);
      flow.measured++;
      flow.measuredBytes += bytes;
      const held = flow.sampleKeys.get(`${db} ${type}`);
      // A module's type must be tried even if all of its keys are large.
      const limit = held?.bytes ?? (type === ANY_TYPE ? SAMPLE_KEY_BYTES : Infinity);
      if (bytes > 0 && bytes < limit)
        flow.sampleKeys.set(`${db} ${type}`, { db, type, key, bytes });
      if (bytes > (flow.largest?.bytes ?? 0)) flow.largest = { shardIndex, db, key, bytes };
      if (bytes >= BIG_BYTES) big.push({ shardIndex, db, key, bytes });
    });
    big.sort((a, b) => b.bytes - a.bytes).splice(BIG_LISTED);
  }
}

export async function surveyKeys(
  reshardContext: ReshardContext,
  options: SurveyOptions,
): Promise<KeySurvey> {
  const surveyor = new KeySurveyor(reshardContext, options);
  await forEachShard(reshardContext, async (shardIndex) => {
    for (const db of (await databasesOf(reshardContext, shardIndex)).keys()) {
      for await (const keys of keysIn(reshardContext, shardIndex, db)) {
        await surveyor.add(shardIndex, db, keys);
        if (
          surveyor.keySurvey.conflictingKey &&
          !reshardContext.migrationMap.from.shardIndexes.includes(shardIndex)
        )
          return;
      }
    }
  });
  surveyor.keySurvey.flows.sort((a, b) => a.source - b.source || a.target - b.target);
  return surveyor.keySurvey;
}

/** Estimates how many keys have yet to move, from a sample of each database. */
export async function estimateKeys(reshardContext: ReshardContext): Promise<number> {
  const { from, to } = reshardContext.migrationMap;
  let total = 0;
  await forEachShard(reshardContext, async (shardIndex) => {
    for (const [db, size] of await databasesOf(reshardContext, shardIndex)) {
      const isLeaving = (key: Buffer): boolean =>
        from.indexOfKey(key, db) === shardIndex && to.indexOfKey(key, db) !== shardIndex;
      const sample: Buffer[] = [];
      for await (const keys of keysIn(reshardContext, shardIndex, db)) {
        if (sample.push(...keys) >= ESTIMATE_KEYS) break;
      }
      const leaving = sample.filter(isLeaving).length;
      total += sample.length < ESTIMATE_KEYS ? leaving : (leaving * size) / sample.length;
    }
  });
  return Math.round(total);
}
