// Pins keep a database, or the keys with one prefix, together on one shard. A database pin beats a
// prefix pin, a longer prefix beats a shorter one, and any pin beats the placement rule.

import { NO_MATCH, PrefixTable } from './prefix-table.js';
import type { DatabaseKeyRule, KeyRule } from './rule.js';

export type Pin =
  | { readonly db: number; readonly prefix?: undefined; readonly shard: string }
  | { readonly prefix: string; readonly db?: undefined; readonly shard: string };

/** Stands in for a database when a name belongs to none, as a shard channel's does. */
export const NO_DATABASE = -1;

export interface PrefixPin {
  readonly prefix: Buffer;
  readonly shardIndex: number;
}

/** Says what a pin holds, in words that are safe to print. */
export function describePin({ db, prefix }: Pin): string {
  return db === undefined ? `prefix ${JSON.stringify(prefix)}` : `database ${db}`;
}

function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  return bytes.subarray(0, prefix.length).equals(prefix);
}

/** The pins of one layout, with an index in place of each shard's name. */
export class PinTable {
  readonly databases = new Map<number, number>();
  readonly prefixes: PrefixPin[] = [];
  private readonly table: PrefixTable;

  constructor(pins: readonly Pin[], indexOf: (shard: string) => number) {
    for (const { db, prefix, shard } of pins) {
      if (db !== undefined) this.databases.set(db, indexOf(shard));
      else this.prefixes.push({ prefix: Buffer.from(prefix), shardIndex: indexOf(shard) });
    }
    this.table = new PrefixTable(this.prefixes.map(({ prefix }, n) => [prefix, n]));
  }

  get isInUse(): boolean {
    return this.databases.size + this.prefixes.length > 0;
  }

  /** Returns the pin with the longest prefix of this key, whatever the key's database. */
  prefixPinOf(key: Buffer): PrefixPin | undefined {
    return this.prefixes[this.table.find(key, 0, key.length)];
  }

  /** Returns the pins that hold some, but not all, of the keys that start with `head`. */
  prefixPinsWithin(head: Buffer): PrefixPin[] {
    return this.prefixes.filter(
      ({ prefix }) => prefix.length > head.length && startsWith(prefix, head),
    );
  }

  /** Returns a rule that applies the pins first. Without pins, that is `rule` itself, which costs nothing. */
  before(rule: KeyRule): DatabaseKeyRule {
    const { databases, table } = this;
    const shardIndexes = Int32Array.from(this.prefixes, ({ shardIndex }) => shardIndex);
    const byPrefix: KeyRule =
      shardIndexes.length === 0
        ? rule
        : (bytes, start, end) => {
            const pin = table.find(bytes, start, end);
            return pin === NO_MATCH ? rule(bytes, start, end) : shardIndexes[pin]!;
          };
    if (databases.size === 0) return byPrefix;
    return (bytes, start, end, db) => databases.get(db) ?? byPrefix(bytes, start, end);
  }
}
