// Chooses a shard's master from what the sentinels say now, with no memory of what they said. No I/O.
//
// An epoch means something only among sentinels that know each other. So each sentinel's vote goes to
// the master of the highest epoch among itself and those that it lists. That follows a failover as soon
// as its leader reports it, and gives no weight to the epoch of another fleet's sentinel.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { KnownSentinel, SentinelView } from './view.js';

/** Pairs a master with the config epoch in which it became master. */
export interface MasterAtEpoch {
  readonly epoch: number;
  readonly master: Address;
}

/** Describes one sentinel that answers and monitors the shard. */
export interface Voter {
  readonly address: Address;
  /** The id is null if the sentinel refuses SENTINEL MYID. */
  readonly id: string | null;
  /**
   * This is true if the settings name the sentinel, and false if it was learnt from another one.
   */
  readonly isConfigured: boolean;
  readonly view: SentinelView;
  readonly listed: readonly KnownSentinel[];
}

/** Groups the sentinels whose votes go to one master. */
export interface Side extends MasterAtEpoch {
  readonly voters: readonly Voter[];
  /** This many of the configured addresses lead to these sentinels. */
  readonly configured: number;
}

export interface Vote {
  /** The strongest side comes first. */
  readonly sides: readonly Side[];
  /** These sides share the first place. If there are several, the vote is tied. */
  readonly leaders: readonly Side[];
}

/**
 * Ids are compared where possible, since an address may have passed to another fleet's sentinel.
 */
function lists({ listed }: Voter, other: Voter): boolean {
  return listed.some(({ id, address }) =>
    other.id === null ? isSameAddress(address, other.address) : id === other.id,
  );
}

/**
 * A sentinel that has just been reset or restarted lists nobody. It belongs to the fleet of another
 * sentinel that lists it by id, and that has its master as a replica.
 */
function isPeer(voter: Voter, other: Voter): boolean {
  if (voter.listed.length > 0) return lists(voter, other);
  const hasDemoted = other.view.replicas.some((it) => isSameAddress(it.address, voter.view.master));
  return voter.id !== null && lists(other, voter) && hasDemoted;
}

function newestKnownTo(voter: Voter, voters: readonly Voter[]): Voter {
  const [newer] = voters
    .filter((other) => other.view.epoch > voter.view.epoch && isPeer(voter, other))
    .sort(
      (a, b) =>
        b.view.epoch - a.view.epoch ||
        formatAddress(a.view.master).localeCompare(formatAddress(b.view.master)),
    );
  return newer === undefined ? voter : newestKnownTo(newer, voters);
}

/** A sentinel that has two addresses counts once. */
export function sizeOf({ voters }: Side): number {
  return new Set(voters.map((it) => it.id ?? it)).size;
}

/**
 * Configured sentinels count first, since another fleet's sentinel can list any number of its
 * peers. For the same reason, size decides only within one fleet, or against sentinels that list
 * nobody.
 */
function beats(side: Side, rival: Side): boolean {
  if (side.configured !== rival.configured) return side.configured > rival.configured;
  const isOneFleet = side.voters.some((a) => rival.voters.some((b) => lists(a, b) || lists(b, a)));
  const listsNobody = rival.voters.every(({ listed }) => listed.length === 0);
  return sizeOf(side) > sizeOf(rival) && (isOneFleet || listsNobody);
}

export function rankSides(unranked: readonly Side[]): Vote {
  const sides = unranked.toSorted((a, b) => b.configured - a.configured || sizeOf(b) - sizeOf(a));
  return { sides, leaders: sides.filter((side) => !sides.some((other) => beats(other, side))) };
}

export function countVotes(voters: readonly Voter[]): Vote {
  const byMaster = new Map<string, Side>();
  for (const voter of voters) {
    const { epoch, master } = newestKnownTo(voter, voters).view;
    const before = byMaster.get(formatAddress(master));
    byMaster.set(formatAddress(master), {
      master,
      epoch: Math.max(epoch, before?.epoch ?? 0),
      voters: [...(before?.voters ?? []), voter],
      configured: (before?.configured ?? 0) + Number(voter.isConfigured),
    });
  }
  return rankSides([...byMaster.keys()].sort().map((name) => byMaster.get(name)!));
}

/**
 * Returns text such as `10.0.0.1:26379, 10.0.0.2:26379 for 10.0.1.1:6379; 10.0.0.3:26379 for
 * 10.0.9.9:6379`.
 */
export function describeSides(sides: readonly Side[]): string {
  const describe = ({ voters, master }: Side): string => {
    const names = voters.map(({ address }) => formatAddress(address)).sort();
    return `${names.join(', ')} for ${formatAddress(master)}`;
  };
  return sides.map(describe).join('; ');
}
