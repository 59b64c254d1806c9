// Decides whether a running proxy stays with its cluster, now that its seeds have been asked. No I/O.
//
// The rule is that of a shard under Sentinel: the proxy comes to the cluster that a new proxy would
// choose, unless a single stranger is all that speaks for it.

import { isIP } from 'node:net';
import { formatAddress } from '../../io/address.js';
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

/** An IP address that leads elsewhere has been reused; a host name has more likely been repointed. */
function isLoneStranger({ seeds, nodes }: SeedSide): boolean {
  return seeds.length === 1 && (isIP(seeds[0]!.host) !== 0 || nodes.length === 1);
}

export function decideOnSeeds(vote: SeedVote, followed: FollowedCluster): ClusterDecision {
  const { sides, winner, trouble } = vote;
  const own = sides.find(({ nodes }) => isSameCluster(nodes, followed.nodes));
  const others = sides.filter((it) => it !== own);
  const strangers = others.flatMap(({ seeds }) => seeds.map(formatAddress)).sort();
  const reason = `these seeds belong to another cluster than the one in use: ${strangers.join(', ')}`;
  const doubt = others.length > 0 ? reason : null;
  const isOurs = own !== undefined && (winner === own || others.every(isLoneStranger));
  if (isOurs && followed.isLost) return { kind: 'own', nodes: own.nodes, reason };
  if (isOurs || others.length === 0 || (!followed.isLost && others.every(isLoneStranger))) {
    return { kind: 'stay', doubt };
  }
  return winner === null
    ? { kind: 'hold', reason: trouble! }
    : { kind: 'other', nodes: winner.nodes, reason };
}
