// The topology of shards that have a fixed address and no Sentinel.

import type { Address } from '../io/address.js';
import type { TopologySource } from './topology.js';

export function fixedSource(masters: ReadonlyMap<string, Address>): TopologySource {
  return {
    start(listener) {
      for (const [shard, master] of masters) listener(shard, { kind: 'up', master, replicas: [] });
    },
    refresh() {},
    close() {},
  };
}
