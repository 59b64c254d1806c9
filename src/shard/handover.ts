// Moves to a new master before Sentinel announces it, in the one case where that is safe. No I/O.

import { isSameAddress, type Address } from '../io/address.js';
import type { ShardTopology } from '../topology/topology.js';
import type { Role } from './link/report.js';

/**
 * Sentinel notices its own promotion up to a second late, and until then may still give up on it.
 * But once the old master has stepped down too, as in a switchover, there is no other master left
 * to go back to.
 */
export function withHandover(
  announced: ShardTopology,
  current: ShardTopology,
  roleOf: (address: Address) => Role | null,
): ShardTopology {
  if (announced.kind !== 'failing-over' || announced.successor === undefined) return announced;
  const { master, successor, replicas } = announced;
  const isHandedOver =
    (current.kind === 'up' && isSameAddress(current.master, successor)) ||
    (roleOf(master) === 'replica' && roleOf(successor) === 'master');
  if (!isHandedOver) return announced;
  const others = replicas.filter(({ address }) => !isSameAddress(address, successor));
  return {
    kind: 'up',
    master: successor,
    replicas: [{ address: master, isDown: false }, ...others],
  };
}
