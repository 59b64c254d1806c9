// Asks a cluster's seeds which cluster they belong to, since an address may have passed to another's node.

import type { Settings } from '../../config/settings.js';
import { formatAddress, overlap, type Address } from '../../io/address.js';
import type { ConnectionClass } from '../control-connection.js';
import { TopologyPoller } from './topology-poller.js';
import type { ClusterNode } from './nodes.js';

/** Groups the seeds that belong to one cluster, with the first one's view of that cluster. */
export interface SeedSide {
  readonly seeds: readonly Address[];
  readonly nodes: readonly ClusterNode[];
}

export interface SeedVote {
  /** The side with the most seeds comes first. */
  readonly sides: readonly SeedSide[];
  /** There is no winner if no seed has answered, or if two clusters are tied. */
  readonly winner: SeedSide | null;
  /**
   * Says why there is no winner, or how the seeds are split. It is null if all that answered agree.
   */
  readonly trouble: string | null;
}

/**
 * Tells whether two views are of one cluster. A node that has been reset and given slots keeps its
 * id but lists no other node, so it counts as another cluster.
 */
export function isSameCluster(
  view: readonly ClusterNode[],
  known: readonly ClusterNode[],
): boolean {
  const ids = new Set(known.map(({ id }) => id));
  return view.some(({ id }) => ids.has(id)) && (view.length > 1 || known.length === 1);
}

function sidesOf(answers: ReadonlyMap<Address, readonly ClusterNode[]>): SeedSide[] {
  const sides: { seeds: Address[]; nodes: readonly ClusterNode[] }[] = [];
  for (const [seed, nodes] of answers) {
    const side = sides.find(
      (it) => isSameCluster(nodes, it.nodes) && isSameCluster(it.nodes, nodes),
    );
    if (side === undefined) sides.push({ seeds: [seed], nodes });
    else side.seeds.push(seed);
  }
  return sides.sort(compareSides);
}

function compareSides(a: SeedSide, b: SeedSide): number {
  return b.seeds.length - a.seeds.length || Number(b.nodes.length > 1) - Number(a.nodes.length > 1);
}

export function describeSeedSides(sides: readonly SeedSide[]): string {
  const groups = sides.map(({ seeds }) => seeds.map(formatAddress).sort().join(', '));
  return `the seeds belong to different clusters: ${groups.sort().join(' to one; ')} to another`;
}

/**
 * With `isThorough` it waits for every seed. Otherwise it ends once one cluster has most of the seeds,
 * counting those that have yet to answer if it lists them as its nodes and no other cluster has shown up.
 */
export async function askSeeds(
  seeds: readonly Address[],
  backend: Settings['backend'],
  {
    isThorough = false,
    signal,
    Connection,
  }: { isThorough?: boolean; signal?: AbortSignal; Connection?: ConnectionClass } = {},
): Promise<SeedVote> {
  const poller = seeds.map(() => new TopologyPoller(backend, Connection));
  const closeAll = (): void => poller.forEach((it) => it.close());
  const answers = new Map<Address, readonly ClusterNode[]>();
  const isDecided = (): boolean => {
    const [leader, rival] = sidesOf(answers);
    if (isThorough || leader === undefined) return false;
    const listed = rival
      ? []
      : leader.nodes.filter((it) => !it.isSuspected).map((it) => it.address);
    const backers = seeds.filter((it) => leader.seeds.includes(it) || overlap([it], listed));
    return 2 * backers.length > seeds.length;
  };
  signal?.addEventListener('abort', closeAll);
  await new Promise<void>((resolve) => {
    const asked = seeds.map(async (seed, n) => {
      const nodes = await poller[n]!.ask([seed]);
      if (nodes !== null) answers.set(seed, nodes);
      if (isDecided()) resolve();
    });
    void Promise.all(asked).then(() => resolve());
  });
  signal?.removeEventListener('abort', closeAll);
  closeAll();

  const sides = sidesOf(answers);
  const [leader, rival] = sides;
  if (leader === undefined) {
    const causes = seeds
      .map(formatAddress)
      .map((it, n) => `${it} (${poller[n]!.failures.get(it)!})`);
    return {
      sides,
      winner: null,
      trouble: `no seed of the cluster can be used: ${causes.join(', ')}`,
    };
  }
  const winner = rival && compareSides(leader, rival) === 0 ? null : leader;
  return { sides, winner, trouble: rival ? describeSeedSides(sides) : null };
}
