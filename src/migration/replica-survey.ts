// Asks a master and each of its replicas for their replication state.

import { formatAddress, isSameAddress } from '../io/address.js';
import { infoFieldsOf } from '../resp/decode.js';
import { nodeStateInInfo, type Replication } from '../shard/link/node-state.js';
import { DEFAULT_PRIORITY, type ReplicaEntry } from '../topology/topology.js';
import type { SurveyedReplica } from './replica-safety.js';
import type { AsyncLink, ShardEndpoint } from './async-link.js';
import type { AsyncLinkPool } from './async-link-pool.js';

const ASK_MS = 200;

export interface ReplicaSurvey {
  /** The master's replication state, read before the replicas were asked. */
  readonly master: Replication;
  /** The master's own count of its replicas. */
  readonly connected: number;
  readonly replicas: readonly (SurveyedReplica & ReplicaEntry)[];
}

export function listedReplicas({ topology }: ShardEndpoint): readonly ReplicaEntry[] {
  return topology.kind === 'unknown' ? [] : topology.replicas;
}

/**
 * Returns the replicas with `replica-announced no`. Only the master lists them, but Sentinel may
 * still promote them.
 */
function hiddenReplicas(endpoint: ShardEndpoint, { followers }: Replication): ReplicaEntry[] {
  if (endpoint.topology.kind === 'unknown' || !endpoint.topology.hasHiddenReplicas) return [];
  return followers
    .filter((address) => !listedReplicas(endpoint).some((it) => isSameAddress(it.address, address)))
    .map((address) => ({ address, isDown: false }));
}

export async function surveyReplicas(pool: AsyncLinkPool, link: AsyncLink): Promise<ReplicaSurvey> {
  const { endpoint } = link;
  const info = await link.read('INFO', 'replication');
  const master = nodeStateInInfo(info)?.replication;
  if (!master) throw link.errorFor('INFO shows no replication state');
  const ask = async (entry: ReplicaEntry): Promise<SurveyedReplica & ReplicaEntry> => {
    const nodeState = entry.isDown
      ? null
      : await pool
          .toReplica(endpoint, entry.address, ASK_MS, (it) => it.handshakeDone)
          .catch(() => null);
    const own = nodeState?.role === 'replica' ? nodeState.replication?.priority : undefined;
    const priority = endpoint.context.isCluster ? undefined : (own ?? entry.priority);
    const name = formatAddress(entry.address);
    return { ...entry, name, priority: priority ?? DEFAULT_PRIORITY, nodeState };
  };
  const entries = [...listedReplicas(endpoint), ...hiddenReplicas(endpoint, master)];
  const connected = Number(infoFieldsOf(info).get('connected_slaves'));
  return { master, connected, replicas: await Promise.all(entries.map(ask)) };
}
