// Finds the set-ups in which a switchover could lose writes. Each check throws, unless its flag
// waives it.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { fieldsOf } from '../../resp/decode.js';
import { isLost, type Instance } from '../../topology/sentinel/view.js';
import type { FleetConnections } from '../fleet-connections.js';
import type { SwitchoverOptions } from './options.js';
import type { SentinelShardState } from './preflight.js';

/** If CONFIG GET is refused, this passes, and the setting is read from INFO after the demotion. */
export async function checkReadOnly(
  connections: FleetConnections,
  master: Address,
  options: SwitchoverOptions,
): Promise<void> {
  if (options.allowsWritableReplicas) return;
  const reply = await connections
    .node(master, 'CONFIG', 'GET', 'replica-read-only')
    .catch(() => null);
  if (fieldsOf(reply).get('replica-read-only') !== 'no') return;
  throw new Error(
    `${formatAddress(master)} has replica-read-only no, so once demoted it would take the paused writes, ` +
      'and lose them; set that to yes, or add --allow-writable-replicas',
  );
}

/** Sentinel hides a replica with `replica-announced no`, and finds a new one within ten seconds. */
export async function checkUnlisted(
  connections: FleetConnections,
  { view, replicas, hiddenReplicas }: SentinelShardState,
  options: SwitchoverOptions,
): Promise<void> {
  if (options.allowsUnlistedReplicas) return;
  const { followers } = await connections.replicationOf(view.master);
  const unlisted = followers.filter(
    (it) => !replicas.some(({ address }) => isSameAddress(address, it)),
  );
  // Sentinel may list a replica by another form of its address, such as the IP of its host name.
  const aliases = replicas.filter(
    (it) => !isLost(it) && !followers.some((address) => isSameAddress(address, it.address)),
  );
  if (hiddenReplicas === 0 && unlisted.length <= aliases.length) return;
  const states = await Promise.all(
    unlisted.map((it) => connections.replicationOf(it).catch(() => null)),
  );
  const promotable = unlisted.filter((_, n) => states[n]?.priority !== 0);
  if (promotable.length === 0 && hiddenReplicas <= unlisted.length) return;
  const which =
    promotable.map(formatAddress).join(', ') || 'one that is not connected to the master';
  throw new Error(
    `Sentinel may promote a replica that it does not list, and that may lack writes: ${which}. ` +
      'A new replica is listed within 10 s; give one with replica-announced no a replica-priority of 0; ' +
      'or add --allow-unlisted-replicas',
  );
}

/** Sentinel must still prefer one of the replicas that have caught up to every other that it reaches. */
export function checkSuccessors(
  { replicas }: SentinelShardState,
  successors: readonly Address[],
): void {
  const priorityOf = ({ fields }: Instance): number => Number(fields.get('slave-priority'));
  const isSuccessor = (it: Instance): boolean =>
    successors.some((address) => isSameAddress(address, it.address));
  const eligible = replicas.filter((it) => !isLost(it) && priorityOf(it) > 0);
  const best = Math.min(...eligible.filter(isSuccessor).map(priorityOf));
  if (best === Infinity) throw new Error('Sentinel can no longer reach the replica');
  const rival = eligible.find((it) => !isSuccessor(it) && priorityOf(it) <= best);
  if (rival === undefined) return;
  throw new Error(`Sentinel might now promote ${formatAddress(rival.address)} instead; try again`);
}
