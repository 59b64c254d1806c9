// Asks a master and each of its replicas for their place in the replication stream.

import { formatAddress, isSameAddress } from '../io/address.js';
import { infoFieldsOf } from '../resp/decode.js';
import { reportInInfo, type Replication } from '../shard/link/report.js';
import { DEFAULT_PRIORITY, type ReplicaEntry } from '../topology/topology.js';
import type { SurveyedReplica } from './followers.js';
import type { Line, Site } from './line.js';
import type { Lines } from './lines.js';

const ASK_MS = 200;

export interface ReplicaSurvey {
  /** As it was before the replicas were asked. */
  readonly master: Replication;
  /** The master's own count of its replicas. */
  readonly connected: number;
  readonly replicas: readonly (SurveyedReplica & ReplicaEntry)[];
}

export function listedReplicas({ topology }: Site): readonly ReplicaEntry[] {
  return topology.kind === 'unknown' ? [] : topology.replicas;
}

/** Sentinel may promote a replica with `replica-announced no`, which only the master lists. */
function hiddenReplicas(site: Site, { followers }: Replication): ReplicaEntry[] {
  if (site.topology.kind === 'unknown' || !site.topology.hasHiddenReplicas) return [];
  return followers
    .filter((address) => !listedReplicas(site).some((it) => isSameAddress(it.address, address)))
    .map((address) => ({ address, isDown: false }));
}

export async function surveyReplicas(lines: Lines, line: Line): Promise<ReplicaSurvey> {
  const { site } = line;
  const info = await line.read('INFO', 'replication');
  const master = reportInInfo(info)?.replication;
  if (!master) throw line.errorFor('INFO shows no replication state');
  const ask = async (entry: ReplicaEntry): Promise<SurveyedReplica & ReplicaEntry> => {
    const report = entry.isDown
      ? null
      : await lines.toReplica(site, entry.address, ASK_MS, (it) => it.greeted).catch(() => null);
    const own = report?.role === 'replica' ? report.replication?.priority : undefined;
    const priority = site.context.isCluster ? undefined : (own ?? entry.priority);
    const name = formatAddress(entry.address);
    return { ...entry, name, priority: priority ?? DEFAULT_PRIORITY, report };
  };
  const entries = [...listedReplicas(site), ...hiddenReplicas(site, master)];
  const connected = Number(infoFieldsOf(info).get('connected_slaves'));
  return { master, connected, replicas: await Promise.all(entries.map(ask)) };
}
