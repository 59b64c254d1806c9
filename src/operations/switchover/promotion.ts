// Asks one sentinel to promote a replica, and follows that failover until a replica is master.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { ReplyError } from '../../topology/control-connection.js';
import type { FleetConnections } from '../fleet-connections.js';
import type { SwitchoverOptions } from './options.js';
import { readSentinelState } from './preflight.js';
import { pollUntil } from './poll-until.js';

const PROMOTION_MS = 5000;
const LATE_RISK =
  'if it promotes one later, that is a bare SENTINEL FAILOVER, which can lose writes';

export interface PromotionRequest {
  readonly leader: Address;
  readonly master: Address;
  /** Sentinel is expected to promote one of these replicas. */
  readonly successors: readonly Address[];
}

/** Resolves with the new master. Rejects only once the failover is known to be off, or after 5 s. */
export async function promote(
  connections: FleetConnections,
  { leader, master, successors }: PromotionRequest,
  options: SwitchoverOptions,
): Promise<Address> {
  // A request that got no reply may have started the failover, or may yet arrive.
  const isAnswered = await connections.sentinel(leader, 'FAILOVER', options.shard).then(
    () => true,
    (error: Error) => {
      if (error.cause instanceof ReplyError) throw error;
      return false;
    },
  );
  options.onStep(`asked sentinel ${formatAddress(leader)} to promote`);

  const findMasterAmong = async (nodes: readonly Address[]): Promise<Address | false> => {
    // Sentinel kills these connections as it promotes.
    const states = await Promise.all(
      nodes.map((it) => connections.replicationOf(it).catch(() => null)),
    );
    return nodes.find((_, n) => states[n]?.role === 'master') ?? false;
  };
  const successor = await pollUntil(PROMOTION_MS, async () => {
    const sentinelState = await readSentinelState(connections, leader, options.shard).catch(
      () => null,
    );
    if (sentinelState === null) return findMasterAmong(successors);
    const { view, isFailingOver } = sentinelState;
    if (!isSameAddress(view.master, master)) return view.master;
    if (!isFailingOver && isAnswered)
      throw new Error('Sentinel gave up the failover; its log says why');
    const chosen = view.failover?.phase === 'promoting' ? view.failover.successor : null;
    return chosen !== null && findMasterAmong([chosen]);
  });
  if (successor !== false) return successor;

  // SENTINEL RESET calls the failover off. Otherwise Sentinel would keep trying for its whole
  // failover-timeout, and could promote a replica after the pause has ended.
  const failure = `Sentinel promoted no replica within ${PROMOTION_MS} ms`;
  const pattern = options.shard.replace(/[*?[\\]/g, '\\$&');
  await connections.sentinel(leader, 'RESET', pattern).catch((cause: Error) => {
    throw new Error(`${failure}, and could not be stopped (${cause.message}); ${LATE_RISK}`, {
      cause,
    });
  });
  options.onStep(`called the failover off on sentinel ${formatAddress(leader)}`);
  throw new Error(
    isAnswered ? failure : `${failure}, and did not answer the request; ${LATE_RISK}`,
  );
}
