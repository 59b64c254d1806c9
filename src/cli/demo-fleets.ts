// Starts a Sentinel fleet or a Redis Cluster for `keelway demo`, behind one interface.

import type { Config } from '../config/config.js';
import type { Settings } from '../config/settings.js';
import { formatAddress, type Address } from '../io/address.js';
import { KeyMap } from '../layout/key-map.js';
import { startCluster } from '../operations/local-fleet/cluster.js';
import { startFleet } from '../operations/local-fleet/fleet.js';
import { shardNameOf, viewCluster } from '../operations/status/cluster-view.js';
import { slotOfKey } from '../placement/slots.js';
import { PINNED_DB } from './demo-listeners.js';

const NODE_TIMEOUT_MS = 1000;

export interface DemoShard {
  readonly name: string;
  /** The master comes first, and then its replica. */
  readonly nodes: readonly { readonly address: Address }[];
}

export interface DemoFleet {
  /** These are the settings that point a proxy at this fleet. */
  readonly config: Pick<Config, 'sentinels' | 'shards' | 'pins' | 'cluster'>;
  /** Resolves with the fleet's shards, and with the name of the one that holds `key`. */
  locate(settings: Settings, key: Buffer): Promise<{ shards: readonly DemoShard[]; home: string }>;
  stop(): Promise<void>;
}

export async function startSentinelDemo(signal: AbortSignal): Promise<DemoFleet> {
  const fleet = await startFleet({ shards: 3, replicas: 1, sentinels: 3, signal });
  const { shards } = fleet;
  return {
    config: {
      sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
      shards: shards.map(({ name }) => name),
      pins: [{ db: PINNED_DB, shard: shards.at(-1)!.name }],
    },
    locate(settings, key) {
      const home = shards[new KeyMap(settings).indexOfKey(key, 0)]!.name;
      return Promise.resolve({ shards, home });
    },
    stop: () => fleet.stop(),
  };
}

export async function startClusterDemo(signal: AbortSignal): Promise<DemoFleet> {
  const options = { masters: 3, replicas: 1, nodeTimeoutMs: NODE_TIMEOUT_MS, signal };
  const cluster = await startCluster(options);
  const seeds = cluster.nodes.slice(0, options.masters);
  return {
    config: { cluster: seeds.map(({ address }) => formatAddress(address)) },
    async locate(settings, key) {
      const view = await viewCluster(settings.cluster, settings.backend);
      return { shards: view.map.shards, home: shardNameOf(view, slotOfKey(key, 0, key.length))! };
    },
    stop: () => cluster.stop(),
  };
}
