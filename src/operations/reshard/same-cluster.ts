// Checks that the cluster in a config file is the one in the layout record. Their seeds may differ,
// so node ids are compared.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { seedsOf, type LayoutRecord } from '../../layout/record.js';
import type { ClusterMap } from '../../topology/cluster/map.js';
import { ShardEndpoints } from '../shard-endpoints.js';

const idsIn = ({ shards }: ClusterMap): string[] =>
  shards.flatMap(({ nodes }) => nodes.map(({ id }) => id));

/**
 * `held` is the newest record on the config file's cluster. If that is also the fleet's newest
 * record, it is the same cluster and no node ids are compared.
 */
export async function checkSameCluster(
  settings: Settings,
  map: ClusterMap,
  held: LayoutRecord | null,
  record: LayoutRecord,
): Promise<void> {
  const cluster = seedsOf(record);
  if (cluster.length === 0 || held?.epoch === record.epoch) return;
  const endpoints = new ShardEndpoints(settings);
  try {
    await endpoints.membersOf({ ...record.layout, cluster });
    if (idsIn(endpoints.cluster!.map).some((id) => idsIn(map).includes(id))) return;
  } finally {
    endpoints.close();
  }
  throw new Error(
    `this fleet's keys are in, or on their way to or from, another cluster: the one at ${cluster.map(formatAddress).join(', ')}. ` +
      'Name that one; between two clusters, use redis-cli --cluster',
  );
}
