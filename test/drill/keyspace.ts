// Names the drill's keys, so that each is on a known shard.

import { createPlacement } from '../../src/placement/placement.js';
import type { PlacementOptions } from '../../src/placement/placement.js';

const PRELOADED_PER_SHARD = 50;

export class Keyspace {
  /** Neighbours are on different shards. */
  readonly preloaded: readonly string[];
  private readonly placement;

  constructor(private readonly options: PlacementOptions) {
    this.placement = createPlacement(options);
    this.preloaded = Array.from({ length: PRELOADED_PER_SHARD }, (_, n) =>
      this.onEachShard(`fixed-${n}`),
    ).flat();
  }

  shardOf(key: string): number {
    return this.placement.shardOf(Buffer.from(key), 0, key.length);
  }

  /** A key for each shard, in the shards' order. */
  onEachShard(name: string): string[] {
    return this.options.shards.map((_, shard) => {
      for (let n = 0; ; n++) if (this.shardOf(`${n}:${name}`) === shard) return `${n}:${name}`;
    });
  }
}
