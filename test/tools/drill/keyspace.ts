// Names the drill's keys, so that each is on a known shard, both before and after a reshard.

import { createPlacement } from '../../../src/placement/placement.js';
import type { PlacementOptions } from '../../../src/placement/placement.js';

/**
 * The proxies start with this many Sentinel shards. A fleet that is to grow has one more, which is
 * empty.
 */
export const FIRST_SHARDS = 2;

/** This many keys are preloaded on each path. */
const PRELOADED = { fixed: { read: 50, unread: 0 }, moving: { read: 500, unread: 1000 } };

export interface KeyHomes {
  /** This many shards hold keys. */
  readonly shards: number;
  shardOf(key: string): number;
}

/** A path is the shard that a key is on before a reshard, and the one that it is on afterwards. */
type KeyPath = readonly [from: number, to: number];

export class Keyspace {
  /** Neighbouring keys in this list are on different shards. */
  readonly preloaded: readonly string[];
  /**
   * The readers use these preloaded keys. A read moves a key, so the others are left for
   * `keelway reshard` to move.
   */
  readonly read: readonly string[];
  /** This many of the preloaded keys change shard in a reshard. */
  readonly moving: number;
  private readonly paths: readonly KeyPath[];

  /** `options` has every shard of the fleet. */
  static ofFleet(options: PlacementOptions): Keyspace {
    const homesAmong = (shards: PlacementOptions['shards']): KeyHomes => {
      const { shardOf } = createPlacement({ ...options, shards });
      return { shards: shards.length, shardOf: (key) => shardOf(Buffer.from(key), 0, key.length) };
    };
    const first = options.shards.slice(0, FIRST_SHARDS);
    const grows = options.shards.length > FIRST_SHARDS;
    const moves = grows ? first.map((_, shard): KeyPath => [shard, FIRST_SHARDS]) : [];
    return new Keyspace(homesAmong(first), homesAmong(options.shards), moves);
  }

  constructor(
    readonly before: KeyHomes,
    readonly after: KeyHomes = before,
    moves: readonly KeyPath[] = [],
  ) {
    const stays = Array.from({ length: before.shards }, (_, shard): KeyPath => [shard, shard]);
    this.paths = [...stays, ...moves];
    const { read, unread } = PRELOADED[moves.length > 0 ? 'moving' : 'fixed'];
    const rounds = Array.from({ length: read + unread }, (_, n) => this.onEachPath(`fixed-${n}`));
    this.preloaded = rounds.flat();
    this.read = rounds.slice(0, read).flat();
    this.moving = rounds.length * moves.length;
  }

  /**
   * Returns a key for each path: first one that stays on each shard, and then one for each pair of
   * shards that keys move between.
   */
  onEachPath(name: string): string[] {
    return this.paths.map(([from, to]) => {
      for (let n = 0; ; n++) {
        const key = `${n}:${name}`;
        if (this.before.shardOf(key) === from && this.after.shardOf(key) === to) return key;
      }
    });
  }
}
