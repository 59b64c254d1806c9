// Router, which says where a key goes under one layout. A router never changes. It is replaced by
// another when a reshard starts or ends, or when a cluster's slots move.

import { createHash } from 'node:crypto';
import { involvesPins, type MigrationMap } from '../layout/migration-map.js';
import type { LayoutRecord } from '../layout/record.js';
import type { OnDemandMigrator } from '../migration/on-demand-migrator.js';
import type { TagSyntax } from '../placement/hash-tag.js';
import { NO_DATABASE } from '../placement/pins.js';
import type { PlacementName } from '../placement/placement.js';
import type { DatabaseKeyRule } from '../placement/rule.js';
import { slotOfKey } from '../placement/slots.js';
import type { Args } from '../resp/args.js';
import type { Shard } from '../shard/shard.js';
import type { ClusterSource } from '../topology/cluster/source.js';

export interface RouterParts {
  /**
   * The router's version, which rises with the record's epoch and also when a cluster's slots move.
   */
  readonly version: number;
  /** The fleet's layout record, or null if the fleet has never been resharded. */
  readonly record: LayoutRecord | null;
  readonly rule: PlacementName;
  readonly hashTags: boolean;
  /** During a reshard, this lists the shards of both the old and the new layout. */
  readonly shards: readonly Shard[];
  /** Says where keys live. Without a reshard, its `from` and `to` are the same. */
  readonly migrationMap: MigrationMap;
  /** Replaces the layout's rule, to send every key to one shard. */
  readonly indexOf?: DatabaseKeyRule;
  /** The cluster that keys live in, are moving into or are moving out of. */
  readonly cluster: ClusterSource | null;
  /**
   * The migrator that moves keys as clients need them. It is null unless a reshard is under way.
   */
  readonly migrator: OnDemandMigrator | null;
  /** True when a command that can be split must be sent for one key at a time. */
  readonly isKeyByKey?: boolean;
}

export class Router {
  readonly version: number;
  readonly record: LayoutRecord | null;
  readonly rule: PlacementName;
  readonly hashTags: boolean;
  readonly shards: readonly Shard[];
  /** Gives a key's index in `shards`. During a reshard, that is the shard that the key is moving to. */
  readonly indexOf: DatabaseKeyRule;
  /** True when keys live in a Redis Cluster, or are moving into one. */
  readonly isCluster: boolean;
  readonly cluster: ClusterSource | null;
  readonly migrator: OnDemandMigrator | null;
  readonly isKeyByKey: boolean;

  constructor(private readonly parts: RouterParts) {
    this.version = parts.version;
    this.record = parts.record;
    this.rule = parts.rule;
    this.hashTags = parts.hashTags;
    this.shards = parts.shards;
    this.indexOf = parts.indexOf ?? parts.migrationMap.to.indexOf;
    this.isCluster = parts.migrationMap.to.isCluster;
    this.cluster = parts.cluster;
    this.migrator = parts.migrator;
    this.isKeyByKey = parts.isKeyByKey ?? false;
  }

  /** The record's epoch, or 0 while the config file alone gives the layout. */
  get epoch(): number {
    return this.record?.epoch ?? 0;
  }

  /** What a hash tag looks like in the layout that keys live in, or are moving to. */
  get tags(): TagSyntax {
    return this.parts.migrationMap.to.tags;
  }

  get isResharding(): boolean {
    return this.migrator !== null;
  }

  /** True when the fleet has several shards, or is a cluster. */
  get isSharded(): boolean {
    return this.shards.length > 1 || this.isCluster;
  }

  /** Unlike `isCluster`, this is also true while keys are moving out of a cluster. */
  get involvesCluster(): boolean {
    return this.cluster !== null;
  }

  /**
   * The shard for a command that any shard can answer: the first that is serving, or else the
   * first.
   */
  get anyShard(): Shard {
    return this.shards.find(({ isServing }) => isServing) ?? this.shards[0]!;
  }

  /** The index of the shard for a script that names no key, in a database that is spread. */
  get keylessScriptIndex(): number {
    return this.parts.migrationMap.members.findIndex(({ weight }) => weight > 0);
  }

  /** A digest of which node owns each of a cluster's slots. It is empty without a cluster. */
  get slotOwnersDigest(): string {
    const { cluster } = this;
    return cluster === null ? '' : createHash('sha1').update(cluster.map.table).digest('hex');
  }

  /** Gives the shard of the key `bytes[start, end)` in the database `db`. */
  shardOf(bytes: Buffer, start: number, end: number, db: number): Shard {
    return this.shards[this.indexOf(bytes, start, end, db)]!;
  }

  /** Shard channels are placed like keys, but belong to no database. */
  shardOfChannel(channel: Buffer): Shard {
    return this.shardOf(channel, 0, channel.length, NO_DATABASE);
  }

  shardOfArgument(args: Args, at: number, db: number): Shard {
    return this.shardOf(args.bytes, args.startOf(at), args.endOf(at), db);
  }

  indexOfArgument(args: Args, at: number, db: number): number {
    return this.indexOf(args.bytes, args.startOf(at), args.endOf(at), db);
  }

  /** Gives the index of the one shard that has all keys of a database, or null if they are spread. */
  soleIndexOf(db: number): number | null {
    const { migrationMap } = this.parts;
    // Only a reshard that involves pins moves a database whole, for the commands that count on this.
    const mayBeHalfMoved = this.isResharding && this.isSharded && !involvesPins(migrationMap);
    return mayBeHalfMoved ? null : migrationMap.to.soleIndexOf(db);
  }

  /**
   * True if all keys that one of SORT's patterns can produce live on the shard that the pattern itself
   * would, as a key.
   */
  isPatternOnOneShard(pattern: Buffer, db: number): boolean {
    if (this.soleIndexOf(db) !== null) return true;
    const { pins, tags } = this.parts.migrationMap.to;
    const head = pattern.subarray(0, pattern.indexOf('*'));
    if (pins.prefixPinsWithin(head).length > 0) return false;
    const hasFixedTag = this.hashTags && tags.tagOf(head) !== null;
    return hasFixedTag || pins.prefixPinOf(head) !== undefined;
  }

  /** True if this prefix, or a longer one that starts with it, is pinned. */
  hasPrefixPinsAt(prefix: Buffer): boolean {
    const { pins } = this.parts.migrationMap.to;
    return pins.prefixPinOf(prefix) !== undefined || pins.prefixPinsWithin(prefix).length > 0;
  }

  /** True if every key would be on the same shard in both of these databases. */
  arePlacedAlike(db: number, other: number): boolean {
    const { databases } = this.parts.migrationMap.to.pins;
    const sole = this.soleIndexOf(db);
    return (
      databases.get(db) === databases.get(other) ||
      (sole !== null && sole === this.soleIndexOf(other))
    );
  }

  /**
   * Lists the indexes of the shards to visit, round by round, in order to see every key of a database,
   * or of all databases if `db` is null. A reshard takes two rounds, the old shards and then the new,
   * so that a key which moves meanwhile is not missed.
   */
  roundsOver(db: number | null): readonly (readonly number[])[] {
    const { from, to } = this.parts.migrationMap;
    return (this.isResharding ? [from, to] : [to]).map((it) =>
      db === null ? it.shardIndexes : it.indexesOfDatabase(db),
    );
  }

  /** Gives the key's slot in a cluster, and undefined elsewhere. */
  slotOfArgument(args: Args, at: number): number | undefined {
    return this.isCluster ? slotOfKey(args.bytes, args.startOf(at), args.endOf(at)) : undefined;
  }

  /** True when the shard keeps the layout record in a key. A cluster's node keeps it in a function. */
  hasRecordKey(shard: Shard): boolean {
    return this.record !== null && !shard.isCluster;
  }

  /** Returns a router that sends every key to this shard, for the one attempt that follows an ASK. */
  directedTo(shard: Shard): Router {
    const index = this.shards.indexOf(shard);
    return new Router({ ...this.parts, indexOf: () => index });
  }

  /**
   * Returns a router that splits commands into single keys. It is for a half-migrated slot, whose
   * node answers TRYAGAIN to a command with several keys.
   */
  keyByKey(): Router {
    return new Router({ ...this.parts, isKeyByKey: true });
  }
}
