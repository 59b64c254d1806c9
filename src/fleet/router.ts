// Router, which says where a key goes under one layout. A router never changes. It is replaced by
// another when a reshard starts or ends, or when a cluster's slots move.

import { createHash } from 'node:crypto';
import type { LayoutRecord } from '../layout/record.js';
import type { OnDemandMigrator } from '../migration/on-demand-migrator.js';
import type { PlacementName } from '../placement/placement.js';
import type { KeyRule } from '../placement/rule.js';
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
  /** Gives a key's index in `shards`. During a reshard, that is the shard that the key is moving to. */
  readonly indexOf: KeyRule;
  /** True when keys live in a Redis Cluster, or are moving into one. */
  readonly isCluster: boolean;
  /** The cluster that keys live in, are moving into or are moving out of. */
  readonly cluster: ClusterSource | null;
  /**
   * The migrator that moves keys as clients need them. It is null unless a reshard is under way.
   */
  readonly migrator: OnDemandMigrator | null;
  /** True when a command that can be split must be sent for one key at a time. */
  readonly isKeyByKey?: boolean;
}

export class Router implements RouterParts {
  readonly version: number;
  readonly record: LayoutRecord | null;
  readonly rule: PlacementName;
  readonly hashTags: boolean;
  readonly shards: readonly Shard[];
  readonly indexOf: KeyRule;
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
    this.indexOf = parts.indexOf;
    this.isCluster = parts.isCluster;
    this.cluster = parts.cluster;
    this.migrator = parts.migrator;
    this.isKeyByKey = parts.isKeyByKey ?? false;
  }

  /** The record's epoch, or 0 while the config file alone gives the layout. */
  get epoch(): number {
    return this.record?.epoch ?? 0;
  }

  get isResharding(): boolean {
    return this.migrator !== null;
  }

  /** True when two keys may be unable to take part in one atomic command. */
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

  /**
   * The indexes of the shards to visit, round by round, in order to see every key. A reshard takes two
   * rounds, the old shards and then the new, so that a key which moves meanwhile is not missed.
   */
  get roundsOverAllKeys(): readonly (readonly number[])[] {
    if (this.migrator === null) return [this.shards.map((_, index) => index)];
    const { from, to } = this.migrator.migrationMap;
    return [from.shardIndexes, to.shardIndexes];
  }

  /** A digest of which node owns each of a cluster's slots. It is empty without a cluster. */
  get slotOwnersDigest(): string {
    const { cluster } = this;
    return cluster === null ? '' : createHash('sha1').update(cluster.map.table).digest('hex');
  }

  /** Gives the shard of the key `bytes[start, end)`. */
  shardOf(bytes: Buffer, start: number, end: number): Shard {
    return this.shards[this.indexOf(bytes, start, end)]!;
  }

  shardOfKey(key: Buffer): Shard {
    return this.shardOf(key, 0, key.length);
  }

  shardOfArgument(args: Args, at: number): Shard {
    return this.shardOf(args.bytes, args.startOf(at), args.endOf(at));
  }

  indexOfArgument(args: Args, at: number): number {
    return this.indexOf(args.bytes, args.startOf(at), args.endOf(at));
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
