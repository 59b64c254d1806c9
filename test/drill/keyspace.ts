// Names the drill's keys, so that each is on a known shard, both before and after the fleet grows.

import { createPlacement } from '../../src/placement/placement.js';
import type { Placement, PlacementOptions } from '../../src/placement/placement.js';

/** How many shards the proxies start with. A fleet that is to grow has one more, empty. */
export const FIRST_SHARDS = 2;

/** In rounds, each with a key on every route. */
const PRELOADED = { fixed: { read: 50, unread: 0 }, growing: { read: 500, unread: 1000 } };

export class Keyspace {
  /** Neighbours are on different shards. */
  readonly preloaded: readonly string[];
  /** The readers' share of those. A read moves a key, so the others are left to the sweep. */
  readonly read: readonly string[];
  /** How many of the preloaded keys change home when the fleet grows. */
  readonly moving: number;
  private readonly first: Placement;
  private readonly grown: Placement;
  /** A key's home at first, and once the fleet has grown. */
  private readonly routes: (readonly [number, number])[];

  /** `options` has every shard of the fleet. */
  constructor(options: PlacementOptions) {
    const shards = options.shards.slice(0, FIRST_SHARDS);
    const grows = options.shards.length > FIRST_SHARDS;
    this.first = createPlacement({ ...options, shards });
    this.grown = createPlacement(options);
    this.routes = [
      ...shards.map((_, shard) => [shard, shard] as const),
      ...(grows ? shards.map((_, shard) => [shard, FIRST_SHARDS] as const) : []),
    ];
    const { read, unread } = PRELOADED[grows ? 'growing' : 'fixed'];
    const rounds = Array.from({ length: read + unread }, (_, n) => this.onEachRoute(`fixed-${n}`));
    this.preloaded = rounds.flat();
    this.read = rounds.slice(0, read).flat();
    this.moving = rounds.length * (this.routes.length - FIRST_SHARDS);
  }

  /** The key's home while `shards` shards are in use. */
  shardOf(key: string, shards = FIRST_SHARDS): number {
    const placement = shards === FIRST_SHARDS ? this.first : this.grown;
    return placement.shardOf(Buffer.from(key), 0, key.length);
  }

  /** A key that stays on each shard, in order; then, if the fleet grows, one that leaves each. */
  onEachRoute(name: string): string[] {
    return this.routes.map(([from, to]) => {
      for (let n = 0; ; n++) {
        const key = `${n}:${name}`;
        if (this.shardOf(key) === from && this.shardOf(key, FIRST_SHARDS + 1) === to) return key;
      }
    });
  }
}
