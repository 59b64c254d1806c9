// Asks a cluster's seeds, all at once, for its nodes and slots.

import type { Settings } from '../../config/settings.js';
import { formatAddress, type Address } from '../../io/address.js';
import { mapOf, UNDISCOVERED, type ClusterMap } from '../../topology/cluster/map.js';
import type { ClusterNode } from '../../topology/cluster/nodes.js';
import { askSeeds } from '../../topology/cluster/seed-vote.js';
import { OperatorClient } from '../operator-client.js';

export interface ClusterView {
  readonly map: ClusterMap;
  /** This includes nodes that belong to no shard, such as a dead master that has been replaced. */
  readonly nodes: readonly ClusterNode[];
  /** Says which seeds belong to another cluster, if any do. */
  readonly split: string | null;
}

/** Reads the cluster that a new proxy would follow. Rejects if a proxy would follow none. */
export async function viewCluster(
  seeds: readonly Address[],
  backend: Settings['backend'],
): Promise<ClusterView> {
  const { sides, winner, trouble } = await askSeeds(seeds, backend, {
    isThorough: true,
    Connection: OperatorClient,
  });
  if (winner === null) throw new Error(trouble!);
  const outvoted = sides.flatMap((side) => (side === winner ? [] : side.seeds));
  return {
    nodes: winner.nodes,
    map: mapOf(winner.nodes, UNDISCOVERED, new Map()),
    split: trouble && `${trouble}. ${describeOutvoted(outvoted)}`,
  };
}

function describeOutvoted(seeds: readonly Address[]): string {
  const names = seeds.map(formatAddress).sort().join(', ');
  return seeds.length === 1
    ? `${names} is outvoted, and is probably the wrong address`
    : `${names} are outvoted, and are probably the wrong addresses`;
}

export function slotCountOf({ slots }: ClusterNode): number {
  return slots.reduce((sum, [first, last]) => sum + last - first + 1, 0);
}

/** Returns null for a slot that no master serves. */
export function shardNameOf({ map }: ClusterView, slot: number): string | null {
  const { name, nodes } = map.shards[map.table[slot]!]!;
  return nodes[0]!.slots.some(([first, last]) => first <= slot && slot <= last) ? name : null;
}
