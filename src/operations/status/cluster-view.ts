// Asks a cluster's seeds, all at once, for its nodes and slots.

import type { Settings } from '../../config/settings.js';
import { formatAddress, type Address } from '../../io/address.js';
import { Informants } from '../../topology/cluster/informants.js';
import { mapOf, UNDISCOVERED, type ClusterMap } from '../../topology/cluster/map.js';
import type { ClusterNode } from '../../topology/cluster/nodes.js';

export interface ClusterView {
  readonly map: ClusterMap;
  /** Those of no shard too, such as a dead master that has been replaced. */
  readonly nodes: readonly ClusterNode[];
}

/** The view of the first seed to answer. Rejects when none does. */
export async function viewCluster(
  seeds: readonly Address[],
  backend: Settings['backend'],
): Promise<ClusterView> {
  const informants = seeds.map(() => new Informants(backend));
  const views = seeds.map(async (seed, n) => {
    const nodes = await informants[n]!.ask([seed]);
    if (nodes !== null) return { nodes, map: mapOf(nodes, UNDISCOVERED, new Map()) };
    const name = formatAddress(seed);
    throw new Error(`${name} (${informants[n]!.failures.get(name)})`);
  });
  try {
    return await Promise.any(views);
  } catch (cause) {
    const causes = (cause as AggregateError).errors.map(({ message }: Error) => message);
    throw new Error(`no seed of the cluster can be used: ${causes.join(', ')}`, { cause });
  } finally {
    for (const it of informants) it.close();
  }
}

export function slotCountOf({ slots }: ClusterNode): number {
  return slots.reduce((sum, [first, last]) => sum + last - first + 1, 0);
}

/** Null for a slot that no master serves. */
export function shardNameOf({ map }: ClusterView, slot: number): string | null {
  const { name, nodes } = map.shards[map.table[slot]!]!;
  return nodes[0]!.slots.some(([first, last]) => first <= slot && slot <= last) ? name : null;
}
