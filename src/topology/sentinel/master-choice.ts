// Decides which master a running proxy follows, from the sentinels' vote and from what it has seen. No I/O.
//
// A new proxy follows the vote, and so in the end does a running one. A failover is followed at once.
// Any other change must last for a moment, during which writes are held. The proxy stays with its master
// against the vote only for one stranger, or for a minority that has missed a failover.

import { isIP } from 'node:net';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { describeSides, sizeOf, type MasterAtEpoch, type Side, type Vote } from './vote.js';

/** Sentinels tell each other of a failover every two seconds, so a true one has spread by then. */
export const SETTLE_MS = 3000;
const REMEMBERED_NAMES = 256;

/** What the followed master says of itself. It is asked only while the vote goes against it. */
export type MasterState = 'master' | 'replica' | 'gone' | 'unasked';

export interface Circumstances {
  readonly now: number;
  /** How many sentinels the settings name, whether or not they answer. */
  readonly configured: number;
  readonly masterState: MasterState;
}

export type Decision =
  /** No sentinel has ever named a master. */
  | { readonly kind: 'none' }
  | { readonly kind: 'follow'; readonly masterAtEpoch: MasterAtEpoch }
  /** The vote goes against the master, and is not believed. */
  | { readonly kind: 'stay'; readonly masterAtEpoch: MasterAtEpoch; readonly reason: string }
  | { readonly kind: 'hold'; readonly reason: string };

function remember(names: Set<string>, added: readonly string[]): void {
  for (const name of added) {
    names.delete(name);
    names.add(name);
  }
  for (const name of names) if (names.size > REMEMBERED_NAMES) names.delete(name);
}

function namesOf({ voters }: Side): string[] {
  return voters.map(({ id, address }) => id ?? formatAddress(address));
}

export class MasterChoice {
  current: MasterAtEpoch | null = null;
  /** The sentinels that have voted for the followed master or its predecessors. */
  private readonly voters = new Set<string>();
  /** Those, and the sentinels that they have listed. */
  private readonly known = new Set<string>();
  /** The addresses of the shard's masters and replicas. */
  private readonly nodes = new Set<string>();
  private challenge: { readonly master: Address; readonly since: number } | null = null;

  decide(vote: Vote, circumstances: Circumstances): Decision {
    const { current, challenge } = this;
    const { sides, leaders } = vote;
    const [leader] = leaders;
    this.challenge = null;
    if (leader === undefined)
      return current ? { kind: 'follow', masterAtEpoch: current } : { kind: 'none' };
    const isTied = leaders.length > 1;
    const split = `the sentinels disagree about the master: ${describeSides(sides)}`;
    if (current === null) return isTied ? { kind: 'hold', reason: split } : this.follow(leader);

    const isMajority = this.isMajority(leader, circumstances);
    const own = sides.find(({ master }) => isSameAddress(master, current.master));
    if (!isTied && leader === own) {
      // A lower epoch from a minority is a stale view of the same master.
      return this.follow(leader, isMajority ? leader.epoch : Math.max(leader.epoch, current.epoch));
    }
    if (!isTied && leader.epoch > current.epoch && this.isKnown(leader)) return this.follow(leader);
    if (own !== undefined && leaders.every((it) => it === own || this.isLoneStranger(it))) {
      return { kind: 'stay', masterAtEpoch: current, reason: split };
    }
    if (isTied) return { kind: 'hold', reason: split };

    const reason =
      `the sentinels name another master than ${formatAddress(current.master)}, ` +
      `though no failover led to it: ${describeSides(sides)}`;
    const { masterState, now } = circumstances;
    const isVacant = masterState === 'gone' || masterState === 'replica';
    if (!isMajority) {
      if (this.hasMissedFailover(leader) && masterState !== 'replica') {
        return { kind: 'stay', masterAtEpoch: current, reason };
      }
      if (!this.isKnown(leader) && !isVacant) {
        return this.isLoneStranger(leader)
          ? { kind: 'stay', masterAtEpoch: current, reason }
          : { kind: 'hold', reason };
      }
    }
    const since =
      challenge && isSameAddress(challenge.master, leader.master) ? challenge.since : now;
    if (now - since < SETTLE_MS && !(isMajority && isVacant)) {
      this.challenge = { master: leader.master, since };
      return { kind: 'hold', reason };
    }
    for (const names of [this.voters, this.known, this.nodes]) names.clear();
    return this.follow(leader);
  }

  private follow(side: Side, epoch = side.epoch): Decision {
    const { voters, master } = side;
    const listed = voters.flatMap((it) => it.listed);
    const replicas = voters.flatMap(({ view }) => view.replicas.map(({ address }) => address));
    remember(this.voters, namesOf(side));
    remember(this.known, [
      ...listed.flatMap(({ id, address }) => [id, formatAddress(address)]),
      ...namesOf(side),
    ]);
    remember(this.nodes, [master, ...replicas].map(formatAddress));
    return { kind: 'follow', masterAtEpoch: (this.current = { epoch, master }) };
  }

  private isKnown(side: Side): boolean {
    return namesOf(side).some((name) => this.known.has(name));
  }

  /** Sentinels that are listed and have never answered do not count, since dead ones stay listed. */
  private isMajority(side: Side, { configured }: Circumstances): boolean {
    const former = new Set(namesOf(side).filter((name) => this.voters.has(name)));
    return 2 * side.configured > configured || 2 * former.size > this.voters.size;
  }

  private hasMissedFailover(side: Side): boolean {
    const isFormerNode = this.nodes.has(formatAddress(side.master));
    return side.epoch < this.current!.epoch && isFormerNode && this.isKnown(side);
  }

  /**
   * An IP address that leads to unknown sentinels has been reused. A host name that leads to several
   * has more likely been pointed at them on purpose.
   */
  private isLoneStranger(side: Side): boolean {
    if (side.configured > 1 || this.isKnown(side)) return false;
    const isByName = side.voters.some((it) => it.isConfigured && isIP(it.address.host) === 0);
    return !isByName || sizeOf(side) === 1;
  }
}
