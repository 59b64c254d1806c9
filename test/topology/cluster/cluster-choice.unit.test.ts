// Tests which cluster a running proxy follows when its seeds lead to more than one.

import { describe, expect, it } from 'vitest';
import { ClusterChoice } from '../../../src/topology/cluster/cluster-choice.js';

const nodesOf = (name: string) => [1, 2, 3].map((n) => ({ id: `${name}-${n}` }));

/** Builds a vote from the number of seeds that lead to each cluster, with the strongest first. */
function voteOf(seedCounts: Record<string, number>) {
  const sides = Object.entries(seedCounts).map(([name, count], at) => ({
    nodes: nodesOf(name),
    seeds: Array.from({ length: count }, (_, n) => ({ host: `10.0.${at}.${n}`, port: 7000 })),
  }));
  const isTied = sides[0].seeds.length === sides[1]?.seeds.length;
  return { sides, winner: isTied ? null : sides[0], trouble: 'the seeds are split' };
}

const following = (name: string, isLost = false) => ({ nodes: nodesOf(name), isLost });

describe('a proxy with three seeds', () => {
  it('does not take a cluster that it has seen beside its own, when its own is lost', () => {
    const choice = new ClusterChoice(3);
    expect(choice.decide(voteOf({ own: 2, other: 1 }), following('own')).kind).toBe('stay');
    expect(choice.decide(voteOf({ other: 1 }), following('own', true)).kind).toBe('stay');
  });

  it('takes that cluster once most seeds lead to it', () => {
    const choice = new ClusterChoice(3);
    choice.decide(voteOf({ own: 2, other: 1 }), following('own'));
    expect(choice.decide(voteOf({ other: 2 }), following('own', true)).kind).toBe('other');
  });

  it('holds when the cluster that it left answers again with as many seeds', () => {
    const choice = new ClusterChoice(3);
    expect(choice.decide(voteOf({ other: 1 }), following('own', true)).kind).toBe('other');
    choice.leaveCluster(nodesOf('own'));
    expect(choice.decide(voteOf({ own: 1, other: 1 }), following('other')).kind).toBe('hold');
    expect(choice.decide(voteOf({ own: 2, other: 1 }), following('other')).kind).toBe('other');
  });
});
