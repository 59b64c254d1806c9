// Moves to a new master before Sentinel announces it, where that is safe. No I/O.

import { isSameAddress, type Address } from '../io/address.js';
import type { ShardTopology } from '../topology/topology.js';
import type { Role } from './link/report.js';
import type { Health } from './probe.js';

/** `away`: the node does not answer. Null: it answers, but not with its role. */
export type Presence = Role | 'away' | null;

const AWAY: readonly Health['kind'][] = [
  'refused',
  'reset',
  'connect-timeout',
  'unreachable',
  'silent',
];

export function presenceIn(health: Health | undefined): Presence {
  if (health?.kind === 'up') return health.report.role;
  return health !== undefined && AWAY.includes(health.kind) ? 'away' : null;
}

/**
 * Sentinel notices its own promotion up to a second late, and gives up on it only if its leader is
 * lost in that second. The successor is then safe unless there is another master to go back to: the
 * next election ranks the replicas in the same order.
 */
export function withHandover(
  announced: ShardTopology,
  current: ShardTopology,
  presenceOf: (address: Address) => Presence,
): ShardTopology {
  if (announced.kind !== 'failing-over' || announced.successor === undefined) return announced;
  const { master, successor, replicas } = announced;
  const isVacant = presenceOf(master) === 'replica' || presenceOf(master) === 'away';
  const isHandedOver =
    (current.kind === 'up' && isSameAddress(current.master, successor)) ||
    (isVacant && presenceOf(successor) === 'master');
  if (!isHandedOver) return announced;
  const others = replicas.filter(({ address }) => !isSameAddress(address, successor));
  return {
    kind: 'up',
    master: successor,
    replicas: [{ address: master, isDown: false }, ...others],
  };
}
