// Describes the steps that a switchover would take. No I/O.

import { formatAddress, type Address } from '../../io/address.js';
import type { Plan } from './plan.js';

export function stepsUnderSentinel(
  { successors, priorityChanges }: Plan,
  { master, leader, catchUpMs }: { master: Address; leader: Address; catchUpMs: number },
): string[] {
  const old = formatAddress(master);
  return [
    ...priorityChanges.map(
      ({ address, from, to }) =>
        `would set replica-priority of ${formatAddress(address)} to ${to}, and afterwards back to ${from}`,
    ),
    `would pause writes on ${old}, and wait up to ${catchUpMs} ms for the replica to catch up`,
    `would ask sentinel ${formatAddress(leader)} to promote ${successors.map(formatAddress).join(' or ')}`,
    `would make ${old} its replica, release writes, and close that node's clients`,
  ];
}

export function stepsInCluster(master: Address, successor: Address): string[] {
  return [
    `would ask ${formatAddress(successor)} to take over, with CLUSTER FAILOVER`,
    `would wait for ${formatAddress(master)} to become its replica`,
  ];
}
