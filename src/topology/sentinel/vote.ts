// Chooses a shard's master from what the sentinels say now, with no memory of what they said. No I/O.
//
// An epoch means something only among sentinels that know each other. So each sentinel's vote goes to
// the master of the highest epoch among itself and those that it lists. That follows a failover as soon
// as its leader reports it, and gives no weight to the epoch of another fleet's sentinel.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { KnownSentinel, SentinelView } from './view.js';

/** A master, and the config epoch that made it one. */
export interface MasterAtEpoch {
  readonly epoch: number;
  readonly master: Address;
}

/** One sentinel that answers, and monitors the shard. */
export interface Voter {
  readonly address: Address;
  /** Null if it may not be asked for its id. */
  readonly id: string | null;
  /** The settings name it, as against another sentinel's list. */
  readonly isConfigured: boolean;
  readonly view: SentinelView;
  readonly listed: readonly KnownSentinel[];
}

/** The sentinels whose votes go to one master. */
export interface Side extends MasterAtEpoch {
  readonly voters: readonly Voter[];
  /** How many of the configured addresses lead to them. */
  readonly configured: number;
}

export interface Vote {
  /** The strongest first. */
  readonly sides: readonly Side[];
  /** The sides that share the first place. With more than one, nobody can tell who is right. */
  readonly leaders: readonly Side[];
}

/** By id, since an address may have passed to another fleet's sentinel. */
function lists({ listed }: Voter, other: Voter): boolean {
  return listed.some(({ id, address }) =>
    other.id === null ? isSameAddress(address, other.address) : id === other.id,
  );
}

function newestKnownTo(voter: Voter, voters: readonly Voter[]): Voter {
  const [newer] = voters
    .filter((other) => other.view.epoch > voter.view.epoch && lists(voter, other))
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

/** Configured sentinels count first: a stranger can bring any number of colleagues of its own. */
function compareSides(a: Side, b: Side): number {
  return b.configured - a.configured || sizeOf(b) - sizeOf(a);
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
  const sides = [...byMaster.keys()]
    .sort()
    .map((name) => byMaster.get(name)!)
    .sort(compareSides);
  return { sides, leaders: sides.filter((side) => compareSides(side, sides[0]!) === 0) };
}

/** Such as `10.0.0.1:26379, 10.0.0.2:26379 for 10.0.1.1:6379; 10.0.0.3:26379 for 10.0.9.9:6379`. */
export function describeSides(sides: readonly Side[]): string {
  const describe = ({ voters, master }: Side): string => {
    const names = voters.map(({ address }) => formatAddress(address)).sort();
    return `${names.join(', ')} for ${formatAddress(master)}`;
  };
  return sides.map(describe).join('; ');
}
