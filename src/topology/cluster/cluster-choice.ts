// Decides whether a running proxy stays with its cluster, now that its seeds have been asked.
// No I/O.
//
// The rule is the same as for a shard under Sentinel: the proxy moves to the cluster that a new
// proxy would choose, unless only one seed, whose address was probably reused, leads to that
// cluster.

import { isIP } from 'node:net';
import { formatAddress } from '../../io/address.js';
import { RecentNames } from '../recent-names.js';
import type { ClusterNode } from './nodes.js';
import { isSameCluster, type SeedSide, type SeedVote } from './seed-vote.js';

export type ClusterDecision =
  | { readonly kind: 'stay'; readonly disagreement: string | null }
  | { readonly kind: 'hold'; readonly reason: string }
  /**
   * With `own`, `nodes` is a seed's view of the followed cluster. With `other`, it is a new
   * cluster.
   */
  | {
      readonly kind: 'own' | 'other';
      readonly nodes: readonly ClusterNode[];
      readonly reason: string;
    };

export interface FollowedCluster {
  readonly nodes: readonly ClusterNode[];
  /** This is true if none of the cluster's nodes has answered for some seconds. */
  readonly isLost: boolean;
}

function idsOf(nodes: readonly ClusterNode[]): string[] {
  return nodes.map(({ id }) => id);
}

export class ClusterChoice {
  /** Holds the node ids of clusters that the proxy followed before this one. */
  private readonly former = new RecentNames();
  /**
   * Holds the node ids of clusters that answered at a seed while the followed one was answering
   * too.
   */
  private readonly foreign = new RecentNames();

  constructor(private readonly seedCount: number) {}

  decide(vote: SeedVote, followed: FollowedCluster): ClusterDecision {
    const { sides, winner, trouble } = vote;
    const own = sides.find(({ nodes }) => isSameCluster(nodes, followed.nodes));
    const others = sides.filter((it) => it !== own);
    if (own !== undefined || !followed.isLost) this.noteForeignSides(others, own);

    const foreignSeeds = others.flatMap(({ seeds }) => seeds.map(formatAddress)).sort();
    const reason = `these seeds belong to another cluster than the one in use: ${foreignSeeds.join(', ')}`;
    const areAllLone = others.every((it) => this.isForeignAtOneAddress(it));
    const isOurs = own !== undefined && (winner === own || areAllLone);
    if (isOurs && followed.isLost) return { kind: 'own', nodes: own.nodes, reason };
    // While its own cluster is lost, the proxy still does not take one that it knows to be another.
    const areAllForeign = others.every((it) => this.isForeign(it) && !this.hasMostSeeds(it));
    if (isOurs || (followed.isLost ? areAllForeign : areAllLone)) {
      return { kind: 'stay', disagreement: others.length > 0 ? reason : null };
    }
    return winner === null
      ? { kind: 'hold', reason: trouble! }
      : { kind: 'other', nodes: winner.nodes, reason };
  }

  /** Call this before following another cluster. */
  leaveCluster(nodes: readonly ClusterNode[]): void {
    this.former.add(idsOf(nodes));
  }

  /** A cluster that the proxy once left may be the right one after all, until a majority outvotes it. */
  private noteForeignSides(others: readonly SeedSide[], own: SeedSide | undefined): void {
    const isOutvoted = own !== undefined && this.hasMostSeeds(own);
    for (const ids of others.map(({ nodes }) => idsOf(nodes))) {
      if (isOutvoted || !this.former.hasAny(ids)) this.foreign.add(ids);
    }
  }

  private hasMostSeeds({ seeds }: SeedSide): boolean {
    return 2 * seeds.length > this.seedCount;
  }

  private isForeign({ nodes }: SeedSide): boolean {
    return this.foreign.hasAny(idsOf(nodes));
  }

  /**
   * Tells whether one seed alone leads to this cluster, probably by accident. An IP address that
   * leads elsewhere has been reused, whereas a host name has more likely been repointed on purpose.
   */
  private isForeignAtOneAddress(side: SeedSide): boolean {
    const { seeds, nodes } = side;
    if (this.former.hasAny(idsOf(nodes)) && !this.isForeign(side)) return false;
    return seeds.length === 1 && (isIP(seeds[0]!.host) !== 0 || nodes.length === 1);
  }
}
