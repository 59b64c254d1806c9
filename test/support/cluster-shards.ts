// Presents a real Redis Cluster as numbered shards, like those of a Sentinel fleet.

import { formatAddress } from '../../src/io/address.js';
import { startCluster } from '../../src/operations/local-fleet/cluster.js';
import type {
  ClusterOptions,
  LocalCluster,
  LocalNode,
} from '../../src/operations/local-fleet/cluster.js';
import { SLOT_COUNT } from '../../src/placement/slots.js';
import { firstKeyWhere, slotOf } from './keys.js';

export class ClusterShards {
  /** A shard is known by its last slot, since a reshard takes the first ones. */
  readonly shards: readonly { readonly lastSlot: number }[];

  static async start(options: ClusterOptions): Promise<ClusterShards> {
    return new ClusterShards(await startCluster(options), options.masters);
  }

  private constructor(
    readonly cluster: LocalCluster,
    count: number,
  ) {
    this.shards = Array.from({ length: count }, (_, n) => ({
      lastSlot: Math.round(((n + 1) * SLOT_COUNT) / count) - 1,
    }));
  }

  /** This is the cluster as a config file would give it. */
  get config(): { cluster: string[] } {
    const seeds = this.cluster.nodes.slice(0, this.shards.length);
    return { cluster: seeds.map(({ address }) => formatAddress(address)) };
  }

  /** Returns the shard that owns the key before any slot has moved. */
  shardOf(key: string): number {
    const slot = slotOf(key);
    return this.shards.findIndex(({ lastSlot }) => slot <= lastSlot);
  }

  /** Returns a key that starts with `prefix` and lives on that shard. */
  keyOn(shard: number, prefix = 'key'): string {
    return firstKeyWhere(prefix, (key) => this.shardOf(key) === shard);
  }

  master(shard: number): Promise<LocalNode> {
    return this.cluster.masterOf(this.shards[shard]!.lastSlot);
  }

  async replicas(shard: number): Promise<LocalNode[]> {
    return this.cluster.replicasOf(await this.master(shard));
  }

  settled(): Promise<void> {
    return this.cluster.settled();
  }

  stop(): Promise<void> {
    return this.cluster.stop();
  }
}
