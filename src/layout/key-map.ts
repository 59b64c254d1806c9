// KeyMap, which maps keys to shards under one layout: by the pins first, and then by the placement rule.

import { TagSyntax } from '../placement/hash-tag.js';
import { PinTable } from '../placement/pins.js';
import { createPlacement } from '../placement/placement.js';
import type { DatabaseKeyRule, KeyRule } from '../placement/rule.js';
import { slotOfKey } from '../placement/slots.js';
import type { ClusterMap } from '../topology/cluster/map.js';
import type { LayoutConfig } from './record.js';

export class KeyMap {
  /** Gives the index of a key's shard. */
  readonly indexOf: DatabaseKeyRule;
  readonly pins: PinTable;
  /** What a hash tag looks like in this layout. Without `hashTags`, it has braces. */
  readonly tags: TagSyntax;
  /** True if keys with the same hash tag live on the same shard, unless a prefix pin parts them. */
  readonly keepsTags: boolean;
  readonly isCluster: boolean;
  /** True if the placement rule has several shards to choose from. */
  readonly spreadsKeys: boolean;
  /** The shards that hold the keys which are not pinned. */
  private readonly spreadIndexes: readonly number[];
  /** The shards that hold keys of a database which is not pinned. */
  private readonly usualIndexes: readonly number[];

  /**
   * `shardIndexes` gives the index by which each of the layout's shards is known, in the layout's
   * order. A Redis Cluster needs its `map`.
   */
  constructor(
    layoutConfig: LayoutConfig,
    readonly shardIndexes: readonly number[] = layoutConfig.shards.map((_, index) => index),
    map?: ClusterMap,
  ) {
    const { shards, pins, cluster, hashTags, hashTagDelimiters } = layoutConfig;
    this.isCluster = cluster.length > 0;
    const table = map?.table;
    const rule: KeyRule = this.isCluster
      ? (bytes, start, end) => table![slotOfKey(bytes, start, end)]!
      : createPlacement(layoutConfig).shardOf;
    const isInOrder = shardIndexes.every((index, n) => index === n);
    // With one shard, a pin changes nothing.
    this.pins = new PinTable(
      shards.length > 1 ? pins : [],
      (shard) => shardIndexes[shards.findIndex(({ name }) => name === shard)]!,
    );
    this.indexOf = this.pins.before(
      isInOrder ? rule : (bytes, start, end) => shardIndexes[rule(bytes, start, end)]!,
    );
    this.spreadIndexes = shardIndexes.filter((_, n) => shards[n]?.weight !== 0);
    const pinned = this.pins.prefixes.map(({ shardIndex }) => shardIndex);
    this.usualIndexes = shardIndexes.filter(
      (it) => this.spreadIndexes.includes(it) || pinned.includes(it),
    );
    this.tags = new TagSyntax(hashTagDelimiters);
    this.keepsTags = hashTags || this.spreadIndexes.length === 1;
    this.spreadsKeys = this.isCluster || this.spreadIndexes.length > 1;
  }

  /** Like `keepsTags`, but for tags that may have another layout's delimiters. */
  keepsTagsOf({ delimiters }: TagSyntax): boolean {
    return !this.spreadsKeys || (this.keepsTags && delimiters === this.tags.delimiters);
  }

  indexOfKey(key: Buffer, db: number): number {
    return this.indexOf(key, 0, key.length, db);
  }

  /** Lists the shards that may hold keys of a database. */
  indexesOfDatabase(db: number): readonly number[] {
    const pinned = this.pins.databases.get(db);
    return pinned === undefined ? this.usualIndexes : [pinned];
  }

  /** Gives the one shard that has all keys of a database, or null if they are spread. */
  soleIndexOf(db: number): number | null {
    const indexes = this.indexesOfDatabase(db);
    return indexes.length === 1 && !this.isCluster ? indexes[0]! : null;
  }

  /** Lists the shards that may hold keys of a database which start with `head`. */
  indexesOfPrefix(head: Buffer, db: number): readonly number[] {
    const { pins } = this;
    if (pins.databases.has(db)) return this.indexesOfDatabase(db);
    const covering = pins.prefixPinOf(head);
    const within = pins.prefixPinsWithin(head).map(({ shardIndex }) => shardIndex);
    return [...new Set([...(covering ? [covering.shardIndex] : this.spreadIndexes), ...within])];
  }
}
