// Moves to a new master before Sentinel announces it, where that is safe. No I/O.

import { isSameAddress, type Address } from '../io/address.js';
import type { ShardTopology } from '../topology/topology.js';
import type { Role } from './link/node-state.js';
import type { Health } from './probe.js';

/** `away`: the node does not answer. Null: it answers, but not with its role. */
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
 * Sentinel notices its own promotion up to a second late, and until then may still give up on it.
 * That matters only if it has another node to turn to. Once the old master has stepped down, as in a
 * switchover, it follows the successor. While it is away, any other replica might be promoted in
 * the successor's place, and would not have had its writes.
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
