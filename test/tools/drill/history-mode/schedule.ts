// Turns a seed into rounds of one or two overlapping faults. It does no I/O.

import type { SeededRandom } from '../../../fuzz/random.js';
import { FIRST_SHARDS } from '../keyspace.js';

/** The last shard is the spare one, which the reshard brings into use. */
export const SHARDS = FIRST_SHARDS + 1;
export const REPLICAS = 2;
export const PROXIES = 2;
const SENTINELS = 3;

/** This gives each kind's weight, and the least and the most milliseconds that it lasts. */
const KINDS = {
  'master killed': { weight: 3, lastsMs: [1500, 3500] },
  // The thaw may come before, during or after the promotion.
  'master frozen': { weight: 3, lastsMs: [500, 3500] },
  'master restarts empty': { weight: 2, lastsMs: [200, 1000] },
  switchover: { weight: 2, lastsMs: [200, 1000] },
  'replica killed': { weight: 2, lastsMs: [500, 3000] },
  'replica frozen': { weight: 2, lastsMs: [300, 3000] },
  'sentinel killed': { weight: 1, lastsMs: [1000, 3000] },
  'links killed': { weight: 2, lastsMs: [300, 2000] },
  'proxy restarted': { weight: 1, lastsMs: [300, 1500] },
} as const;

export type FaultKind = keyof typeof KINDS;

export interface PlannedFault {
  readonly kind: FaultKind;
  /** A fault of a sentinel or a proxy ignores this. */
  readonly shard: number;
  /** This says which sentinel, proxy or replica gets the fault. */
  readonly member: number;
  /** This is counted from the start of the round. */
  readonly startMs: number;
  /** A killed node stays down for longer if its shard has no master by then. */
  readonly lastsMs: number;
}

/** A round starts only when every node is in sync with its master. */
export interface Round {
  readonly faults: readonly PlannedFault[];
  /** Sentinel takes some ten seconds to demote a former master, so most rounds do it sooner. */
  readonly leavesDemotionToSentinel: boolean;
}

export function* planRounds(random: SeededRandom, restartsEmpty: boolean): Generator<Round, never> {
  const kinds = (Object.keys(KINDS) as FaultKind[])
    .filter((kind) => restartsEmpty || kind !== 'master restarts empty')
    .flatMap((kind) => Array<FaultKind>(KINDS[kind].weight).fill(kind));

  function plan(shard: number, startMs: number): PlannedFault {
    const kind = random.pick(kinds);
    const [least, most] = KINDS[kind].lastsMs;
    const member = random.below(membersFor(kind));
    return { kind, shard, member, startMs, lastsMs: least + random.below(most - least) };
  }

  function planDuring(first: PlannedFault): PlannedFault {
    for (;;) {
      const shard = random.oneIn(2) ? first.shard : random.below(SHARDS);
      const second = plan(shard, random.below(first.lastsMs));
      if (mayOverlap(first, second)) return second;
    }
  }

  for (;;) {
    const first = plan(random.below(SHARDS), 0);
    const faults = random.oneIn(8) ? [first] : [first, planDuring(first)];
    yield { faults, leavesDemotionToSentinel: random.oneIn(5) };
  }
}

export function takesMasterAway(kind: FaultKind): boolean {
  return kind === 'master killed' || kind === 'master frozen' || kind === 'master restarts empty';
}

export function takesReplicaAway(kind: FaultKind): boolean {
  return kind === 'replica killed' || kind === 'replica frozen';
}

function mayPromote(kind: FaultKind): boolean {
  return takesMasterAway(kind) || kind === 'switchover';
}

function membersFor(kind: FaultKind): number {
  if (kind === 'sentinel killed') return SENTINELS;
  return kind === 'proxy restarted' ? PROXIES : REPLICAS;
}

function mayOverlap(first: PlannedFault, second: PlannedFault): boolean {
  // A second promotion could choose the former master before that has the data again.
  if (mayPromote(first.kind) && mayPromote(second.kind)) return first.shard !== second.shard;
  // The sentinels keep their quorum, and one proxy keeps running.
  const isOneAtATime = first.kind === 'sentinel killed' || first.kind === 'proxy restarted';
  return !(isOneAtATime && first.kind === second.kind);
}
