// Starts fleets whose sentinels never find a node down, so that a master changes only when a test
// says so.

import type { TestContext } from 'vitest';
import {
  startFleet,
  type Fleet,
  type FleetOptions,
  type LocalNode,
} from '../../src/operations/local-fleet/fleet.js';
import { Connection } from './connection.js';
import { clientsOf, FOREVER_MS, offsetOf } from './nodes.js';
import { configFor, openProxy, testFleet } from './proxy.js';

/** This is the name of a fleet's first shard. */
export const SHARD = 'shard-0';

/** With these options, Sentinel neither takes a slow node for dead nor gives up on a promotion. */
export const MANUAL_FAILOVER = { downAfterMs: FOREVER_MS, failoverTimeoutMs: FOREVER_MS };

/** Starts a fleet that lasts for the current test. A concurrent test must use `setUpFleet`. */
export function manualFailoverFleet(options: Partial<FleetOptions> = {}): Promise<Fleet> {
  return testFleet({ ...MANUAL_FAILOVER, ...options });
}

export type FleetSetup = Awaited<ReturnType<typeof setUpFleet>>;

/**
 * Starts a fleet, by default of one master, one replica and one sentinel. Everything lasts for the
 * test whose context is given, so that test may run concurrently with others.
 */
export async function setUpFleet(
  { expect, onTestFinished }: TestContext,
  options: Partial<FleetOptions> = {},
) {
  const fleet = await startFleet({
    shards: 1,
    replicas: 1,
    sentinels: 1,
    ...MANUAL_FAILOVER,
    ...options,
  });
  onTestFinished(() => fleet.stop());
  const [master, ...replicas] = fleet.shards[0]!.nodes as [LocalNode, ...LocalNode[]];
  const sentinel = fleet.sentinels[0]!;

  return {
    fleet,
    /** This is the node that started as the master of the first shard. */
    master,
    replicas,
    replica: replicas[0]!,
    sentinel,

    async proxy(config: object = {}) {
      const proxy = await openProxy({ ...configFor(fleet), ...config });
      onTestFinished(() => proxy.close());
      return proxy;
    },

    /** Connects to a node directly, without the proxy. */
    async connect(node: LocalNode) {
      const connection = await Connection.open(node.address);
      onTestFinished(() => connection.close());
      return connection;
    },

    async killAndFailOver() {
      await master.kill();
      await expect.poll(() => sentinel.call('SENTINEL', 'FAILOVER', SHARD)).toBe('OK');
    },

    /** Waits until every replica has all that the master has now. */
    async replicated() {
      const offset = await offsetOf(master);
      for (const node of replicas) {
        await expect.poll(() => offsetOf(node)).toBeGreaterThanOrEqual(offset);
      }
    },

    /** Waits until `pauseWrites` has stopped a command of a client with that name on the master. */
    async stopped(name = 'keelway') {
      const isStopped = (line: string) => /\bflags=\S*b/.test(line);
      await expect.poll(async () => (await clientsOf(master, name)).some(isStopped)).toBe(true);
    },
  };
}

/**
 * Makes the sentinel read its replicas' settings now, which it otherwise does every ten seconds.
 * Waits until it lists `replicaCount` replicas again.
 */
export async function refreshSentinel(
  { expect }: TestContext,
  { sentinel }: FleetSetup,
  replicaCount: number,
) {
  await sentinel.call('SENTINEL', 'RESET', SHARD);
  const runIdLengths = async () => {
    const replicas = (await sentinel.call('SENTINEL', 'REPLICAS', SHARD)) as string[][];
    return replicas.map((fields) => fields[fields.indexOf('runid') + 1]!.length);
  };
  await expect.poll(runIdLengths).toEqual(Array(replicaCount).fill(40));
}

/** Starts the first failover of a shard with one replica, and returns that replica. */
export async function startFailover(fleet: Fleet, leader: LocalNode): Promise<LocalNode> {
  const { name, nodes } = fleet.shards[0]!;
  await leader.call('SENTINEL', 'FAILOVER', name);
  return nodes[1]!;
}

export async function monitor(sentinel: LocalNode, name: string, master: LocalNode): Promise<void> {
  await sentinel.call('SENTINEL', 'MONITOR', name, master.address.host, master.address.port, 1);
}
