// Sets up shards that hold keys and an empty cluster, for tests of reshards between the two.

import { expect } from 'vitest';
import { parseRecord } from '../../src/layout/record.js';
import type { LocalCluster, LocalNode } from '../../src/operations/local-fleet/cluster.js';
import type { FleetOptions } from '../../src/operations/local-fleet/fleet.js';
import { configWithSeeds } from './cluster.js';
import type { Connection } from './connection.js';
import { homesUnder, keysNamed } from './keys.js';
import { FOREVER_MS, keysIn } from './nodes.js';
import { configFor, testFleet } from './proxy.js';
import { SLOW_RATE, spawnReshard } from './reshard.js';

export async function libraryRecordOn(node: LocalNode) {
  const list = await node.call('FUNCTION', 'LIST', 'LIBRARYNAME', 'keelway_layout', 'WITHCODE');
  return parseRecord(/^-- (.*)$/m.exec(String(list))?.[1] ?? '');
}

/**
 * Empties the cluster. By default the other side is one plain Redis. Each key holds its own name.
 */
export async function setUpClusterReshard(
  cluster: LocalCluster,
  options: Partial<FleetOptions> = {},
) {
  for (const master of await cluster.masters()) {
    await master.call('FLUSHALL');
    await master.call('FUNCTION', 'FLUSH');
  }
  const fleet = await testFleet({ replicas: 0, sentinels: 0, downAfterMs: FOREVER_MS, ...options });
  const old = configFor(fleet);
  const next = configWithSeeds(...cluster.nodes.slice(0, 2));
  const sources = fleet.shards.map(({ nodes }) => nodes[0]!);
  const names = keysNamed('key', 300);
  const homeOf = homesUnder(old);
  for (const { name, nodes } of fleet.shards) {
    const own = names.filter((key) => homeOf(key) === name);
    await nodes[0]!.call('MSET', ...own.flatMap((key) => [key, key]));
  }
  const inCluster = async () => keysIn(await cluster.masters());

  return {
    old,
    next,
    sources,
    names,
    inCluster,

    /** Starts the command, and waits until its first keys have reached the cluster. */
    async underWay(flags = SLOW_RATE) {
      const run = spawnReshard(old, next, flags);
      const hasBegun = async () =>
        run.output.stderr || (await inCluster()).some((it) => names.includes(it));
      await expect.poll(hasBegun).toBe(true);
      return run;
    },

    /**
     * Expects the preloaded keys and `others` to be on that side, and no key to be on the other.
     */
    async expectAllIn(side: 'cluster' | 'shards', others: readonly string[] = []) {
      const found = { cluster: await inCluster(), shards: await keysIn(sources) };
      expect(found).toEqual({ cluster: [], shards: [], [side]: [...names, ...others].sort() });
    },

    async expectServed(client: Connection) {
      expect(await client.call('MGET', ...names)).toEqual(names);
    },
  };
}
