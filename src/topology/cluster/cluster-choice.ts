// Decides whether a running proxy stays with its cluster, now that its seeds have been asked. No I/O.
//
// The rule is that of a shard under Sentinel: the proxy comes to the cluster that a new proxy would
// choose, unless a single stranger is all that speaks for it.

import { isIP } from 'node:net';
import { formatAddress } from '../../io/address.js';
import { RecentNames } from '../recent-names.js';
import type { ClusterNode } from './nodes.js';
import { isSameCluster, type SeedSide, type SeedVote } from './seed-vote.js';

export type ClusterDecision =
  | { readonly kind: 'stay'; readonly doubt: string | null }
  | { readonly kind: 'hold'; readonly reason: string }
  /** `own` is the followed cluster's view again, from a seed, and `other` that of a new cluster. */
  | {
      readonly kind: 'own' | 'other';
      readonly nodes: readonly ClusterNode[];
      readonly reason: string;
    };

export interface FollowedCluster {
  readonly nodes: readonly ClusterNode[];
  /** None of its nodes has answered for some seconds. */
  readonly isLost: boolean;
}

function idsOf(nodes: readonly ClusterNode[]): string[] {
  return nodes.map(({ id }) => id);
}

export class ClusterChoice {
  /** The nodes of clusters that the proxy followed before this one. */
  private readonly former = new RecentNames();
  /** The nodes of clusters that have answered at a seed while the followed one was answering too. */
  private readonly foreign = new RecentNames();

  constructor(private readonly seedCount: number) {}

  decide(vote: SeedVote, followed: FollowedCluster): ClusterDecision {
    const { sides, winner, trouble } = vote;
    const own = sides.find(({ nodes }) => isSameCluster(nodes, followed.nodes));
    const others = sides.filter((it) => it !== own);
    if (own !== undefined || !followed.isLost) this.noteForeignSides(others, own);

    const strangers = others.flatMap(({ seeds }) => seeds.map(formatAddress)).sort();
    const reason = `these seeds belong to another cluster than the one in use: ${strangers.join(', ')}`;
    const areAllLone = others.every((it) => this.isLoneStranger(it));
    const isOurs = own !== undefined && (winner === own || areAllLone);
    if (isOurs && followed.isLost) return { kind: 'own', nodes: own.nodes, reason };
    // While its own cluster is lost, the proxy still does not take one that it knows to be another.
    const areAllForeign = others.every((it) => this.isForeign(it) && !this.hasMostSeeds(it));
    if (isOurs || (followed.isLost ? areAllForeign : areAllLone)) {
      return { kind: 'stay', doubt: others.length > 0 ? reason : null };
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

  /** An IP address that leads elsewhere has been reused; a host name has more likely been repointed. */
  private isLoneStranger(side: SeedSide): boolean {
    const { seeds, nodes } = side;
    if (this.former.hasAny(idsOf(nodes)) && !this.isForeign(side)) return false;
    return seeds.length === 1 && (isIP(seeds[0]!.host) !== 0 || nodes.length === 1);
  }
}
