// Decides which master a running proxy follows, from the sentinels' vote and from what it has seen. No I/O.
//
// A new proxy follows the vote, and so in the end does a running one. A failover is followed at once.
// Any other change must last for a moment, during which writes are held. The proxy goes against the vote
// only if it is led by another fleet's sentinels, or by a minority that has missed a failover.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { SentinelHistory } from './sentinel-history.js';
import { describeSides, rankSides, type MasterAtEpoch, type Side, type Vote } from './vote.js';

/**
 * A change without a failover must last this long before it is followed. Sentinels announce a
 * failover to each other every two seconds, so a real one has spread by then.
 */
export const SETTLE_MS = 3000;

/**
 * Gives the followed master's own answer to ROLE. It is asked only while the vote goes against it.
 */
export type MasterState = 'master' | 'replica' | 'gone' | 'unasked';

export interface Circumstances {
  readonly now: number;
  /** The settings name this many sentinels, whether or not they answer. */
  readonly configured: number;
  readonly masterState: MasterState;
}

export type Decision =
  /** No sentinel has ever named a master. */
  | { readonly kind: 'none' }
  | { readonly kind: 'follow'; readonly masterAtEpoch: MasterAtEpoch }
  /** The vote goes against this master, and is not believed. */
  | { readonly kind: 'stay'; readonly masterAtEpoch: MasterAtEpoch; readonly reason: string }
  | { readonly kind: 'hold'; readonly reason: string };

function hasMostConfigured(side: Side, { configured }: Circumstances): boolean {
  return 2 * side.configured > configured;
}

function describeSplit(sides: readonly Side[]): string {
  return `the sentinels disagree about the master: ${describeSides(sides)}`;
}

export class MasterChoice {
  current: MasterAtEpoch | null = null;
  private readonly history = new SentinelHistory();
  /** Records a master that the vote names although no failover led to it, and when that began. */
  private pendingChange: { readonly master: Address; readonly since: number } | null = null;

  decide(vote: Vote, circumstances: Circumstances): Decision {
    const { current, history } = this;
    const { sides, leaders } = vote;
    const isIgnored = (side: Side): boolean =>
      history.isForeignAtOneAddress(side) && !isSameAddress(side.master, current?.master ?? null);
    const ignoresLeader = leaders.some(isIgnored) && sides.some((it) => history.isKnown(it));
    // The foreign sentinels are left out, so that a failover in the proxy's own fleet is still
    // followed.
    const believed = ignoresLeader ? rankSides(sides.filter((it) => !isIgnored(it))) : vote;
    const decision = this.decideAmong(believed, circumstances);
    this.noteForeignSides(sides, circumstances);
    return ignoresLeader && decision.kind === 'follow'
      ? { ...decision, kind: 'stay', reason: describeSplit(sides) }
      : decision;
  }

  private decideAmong({ sides, leaders }: Vote, circumstances: Circumstances): Decision {
    const { current, pendingChange, history } = this;
    const [leader] = leaders;
    this.pendingChange = null;
    if (leader === undefined) {
      return current ? { kind: 'follow', masterAtEpoch: current } : { kind: 'none' };
    }
    if (leaders.length > 1) return { kind: 'hold', reason: describeSplit(sides) };
    if (current === null) return this.follow(leader);

    const isMajority = hasMostConfigured(leader, circumstances) || history.hasMostVoters(leader);
    if (isSameAddress(leader.master, current.master)) {
      // A lower epoch from a minority is a stale view of the same master.
      return this.follow(leader, isMajority ? leader.epoch : Math.max(leader.epoch, current.epoch));
    }
    const isKnown = history.isKnown(leader);
    const isFailover = leader.epoch > current.epoch || history.hasRaisedEpoch(leader);
    if (isKnown && isFailover) return this.follow(leader);

    const reason =
      `the sentinels name another master than ${formatAddress(current.master)}, ` +
      `though no failover led to it: ${describeSides(sides)}`;
    const stay = { kind: 'stay', masterAtEpoch: current, reason } as const;
    const { masterState, now } = circumstances;
    const isVacant = masterState === 'gone' || masterState === 'replica';
    if (!isMajority) {
      const hasMissedFailover =
        isKnown && leader.epoch < current.epoch && history.hasBeenNode(leader.master);
      if (hasMissedFailover && masterState !== 'replica') return stay;
      if (history.isForeign(leader) && (isVacant || history.isForeignAtOneAddress(leader)))
        return stay;
      if (!isKnown && !isVacant) {
        return history.isForeignAtOneAddress(leader) ? stay : { kind: 'hold', reason };
      }
    }
    const since =
      pendingChange && isSameAddress(pendingChange.master, leader.master)
        ? pendingChange.since
        : now;
    if (now - since < SETTLE_MS && !(isMajority && isVacant)) {
      this.pendingChange = { master: leader.master, since };
      return { kind: 'hold', reason };
    }
    history.leaveFleet();
    return this.follow(leader);
  }

  private follow(side: Side, epoch = side.epoch): Decision {
    this.history.noteFollowed(side);
    return { kind: 'follow', masterAtEpoch: (this.current = { epoch, master: side.master }) };
  }

  /** A fleet that the proxy once left may be the right one after all, until a majority outvotes it. */
  private noteForeignSides(sides: readonly Side[], circumstances: Circumstances): void {
    const { history } = this;
    const own = sides.find((it) => history.isKnown(it));
    if (own === undefined) return;
    for (const side of sides.filter((it) => !history.isKnown(it))) {
      if (!history.isFormer(side) || hasMostConfigured(own, circumstances)) {
        history.noteForeign(side);
      }
    }
  }
}
