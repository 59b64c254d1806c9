// Chooses the replica to promote, and how to make Sentinel choose it too. No I/O.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';

export interface Candidate {
  readonly address: Address;
  /**
   * This is the `replica-priority` that Sentinel has, or 0 if it would not promote this replica.
   */
  readonly priority: number;
  /** This is the `replica-priority` that the node reports, which Sentinel may not have read yet. */
  readonly ownPriority?: number;
  readonly offset: number;
  /** Says why this replica must not become master, or is null if it may. */
  readonly flaw: string | null;
}

export interface PriorityChange {
  readonly address: Address;
  readonly from: number;
  readonly to: number;
}

export interface Plan {
  /** Sentinel may pick any of these replicas, so all of them must catch up. */
  readonly successors: readonly Address[];
  readonly priorityChanges: readonly PriorityChange[];
}

export function chooseTarget(
  candidates: readonly Candidate[],
  wanted: Address | null,
  source = 'Sentinel',
): Candidate {
  const list = candidates
    .map(({ address, flaw }) => formatAddress(address) + (flaw ? ` (${flaw})` : ''))
    .join(', ');
  if (wanted === null) {
    const [best] = candidates
      .filter(({ flaw }) => flaw === null)
      .sort((a, b) => a.priority - b.priority || b.offset - a.offset);
    if (best === undefined)
      throw new Error(
        `no healthy replica to promote: ${list || `${source} knows none`}; bring one up, and let it catch up`,
      );
    return best;
  }
  const name = formatAddress(wanted);
  const target = candidates.find(({ address }) => isSameAddress(address, wanted));
  if (target === undefined) {
    throw new Error(`${name} is not a replica of this shard; ${source} knows: ${list || 'none'}`);
  }
  if (target.flaw !== null) throw new Error(`${name} cannot be promoted: ${target.flaw}`);
  return target;
}

/**
 * SENTINEL FAILOVER cannot be told which replica to promote. It picks the lowest priority, and then
 * goes by offsets that are up to 10 s old. So the plan changes priorities where it has to.
 */
export function planSwitchover(candidates: readonly Candidate[], wanted: Address | null): Plan {
  const target = chooseTarget(candidates, wanted);
  const rivals = candidates.filter(
    (other) => other !== target && other.priority > 0 && other.priority <= target.priority,
  );
  if (rivals.length === 0 || (wanted === null && rivals.every(({ flaw }) => flaw === null))) {
    return { successors: [target, ...rivals].map(({ address }) => address), priorityChanges: [] };
  }
  const change = ({ address, priority, ownPriority }: Candidate, to: number): PriorityChange => ({
    address,
    from: ownPriority ?? priority,
    to,
  });
  const changes = [
    change(target, 1),
    ...rivals.filter(({ priority }) => priority === 1).map((rival) => change(rival, 2)),
  ];
  return {
    successors: [target.address],
    priorityChanges: changes.filter(({ from, to }) => from !== to),
  };
}
