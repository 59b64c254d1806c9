// Switches to a new master before Sentinel announces it, in the cases where that is safe. This file
// does no I/O.

import { isSameAddress, type Address } from '../io/address.js';
import type { ShardTopology } from '../topology/topology.js';
import type { Role } from './link/node-state.js';
import type { Health } from './probe.js';

/**
 * A node's role, or `away` if the node does not answer. It is null if the node has not been probed,
 * or answers without giving its role.
 */
export type NodeStatus = Role | 'away' | null;

const AWAY: readonly Health['kind'][] = [
  'refused',
  'reset',
  'connect-timeout',
  'unreachable',
  'silent',
];

export function nodeStatusIn(health: Health | undefined): NodeStatus {
  if (health?.kind === 'up') return health.nodeState.role;
  return health !== undefined && AWAY.includes(health.kind) ? 'away' : null;
}

/**
 * Returns the announced topology, or one with the successor as master if it is safe to use already.
 *
 * Sentinel notices the promotion up to a second late, and until then may still abandon it. That
 * matters only if Sentinel has another node to turn to. An old master that has stepped down, as in
 * a switchover, follows the successor, so that case is safe. But while the old master is
 * unreachable, any other replica might be promoted instead, and would lack the successor's writes.
 */
export function withEarlyPromotion(
  announced: ShardTopology,
  current: ShardTopology,
  statusOf: (address: Address) => NodeStatus,
): ShardTopology {
  if (announced.kind !== 'failing-over' || announced.successor === undefined) return announced;
  const { master, successor, replicas } = announced;
  const others = replicas.filter(({ address }) => !isSameAddress(address, successor));
  const isVacant =
    statusOf(master) === 'replica' ||
    (statusOf(master) === 'away' &&
      !announced.hasHiddenReplicas &&
      others.every(({ isDown }) => isDown));
  const isPromoted =
    (current.kind === 'up' && isSameAddress(current.master, successor)) ||
    (isVacant && statusOf(successor) === 'master');
  if (!isPromoted) return announced;
  return {
    kind: 'up',
    downAfterMs: announced.downAfterMs,
    hasHiddenReplicas: announced.hasHiddenReplicas,
    master: successor,
    replicas: [{ address: master, isDown: false }, ...others],
  };
}
