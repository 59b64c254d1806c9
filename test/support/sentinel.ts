// Stages changes of topology on a real fleet, where nothing happens unless a test asks for it.

import type { Fleet, FleetOptions, LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { testFleet } from './proxy.js';

/** Its sentinels never take a slow node for a dead one, nor give up on a slow promotion. */
export function calmFleet(options: Partial<FleetOptions> = {}): Promise<Fleet> {
  return testFleet({ downAfterMs: 120_000, failoverTimeoutMs: 60_000, ...options });
}

export async function killAll(nodes: readonly LocalNode[]): Promise<void> {
  await Promise.all(nodes.map((node) => node.kill()));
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
