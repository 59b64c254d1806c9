// One look at a whole fleet, by the layout that its proxies follow: the record's, or else the file's.

import { migrationMapOf, type MigrationMap } from '../../layout/migration-map.js';
import {
  layoutConfigOf,
  membersOf,
  parseRecord,
  seedsOf,
  type LayoutConfig,
  type LayoutRecord,
  type Member,
} from '../../layout/record.js';
import { RECORD_KEY } from '../../shard/link/epoch-guard.js';
import type { ClusterMap } from '../../topology/cluster/map.js';
import { SLOT_COUNT } from '../../placement/slots.js';
import { viewCluster, type ClusterView } from './cluster-view.js';
import type { ConnectionSet } from './connection-set.js';
import {
  lookAtClusterNode,
  lookAtClusterShard,
  lookAtFixedShard,
  lookAtSentinelShard,
  withoutForeignAnswers,
  type NodeSnapshot,
  type ShardSnapshot,
} from './shard-snapshot.js';

export interface FleetSnapshot {
  readonly file: LayoutConfig;
  readonly record: LayoutRecord | null;
  readonly migrationMap: MigrationMap;
  /** In the order of the geometry's members. */
  readonly shards: readonly ShardSnapshot[];
  /** A cluster's nodes that belong to no shard. */
  readonly outsiders: readonly NodeSnapshot[];
  /** Why the fleet's cluster could not be seen. */
  readonly clusterFailure: string | null;
  /** Says which seeds belong to another cluster than the one that a proxy would follow. */
  readonly clusterSplit: string | null;
  /** Records that a proxy would refuse. */
  readonly recordFaults: readonly string[];
}

const NO_MAP: ClusterMap = { shards: [], table: new Uint16Array(SLOT_COUNT) };

/** As a proxy does, this keeps the file's way to a shard, unless that lacks Sentinel. */
function wayTo(member: Member, file: LayoutConfig): Member {
  const own = membersOf(file).find(({ name }) => name === member.name);
  const isKept = own !== undefined && (member.address !== undefined || own.address === undefined);
  return isKept ? { ...own, weight: member.weight } : member;
}

function recordsOn(shards: readonly ShardSnapshot[]): {
  newest: LayoutRecord | null;
  faults: string[];
} {
  const faults = new Set<string>();
  let newest: LayoutRecord | null = null;
  for (const { member, nodes } of shards) {
    try {
      // A replica's copy counts only when the master shows none.
      const record = parseRecord(nodes.find((it) => it.record !== '')?.record ?? '');
      if (record === null) continue;
      if (newest !== null && record.fleet !== newest.fleet)
        throw new Error(`it holds the ${RECORD_KEY} of another fleet`);
      if (record.epoch > (newest?.epoch ?? 0)) newest = record;
    } catch (error) {
      faults.add(`shard "${member.name}": ${(error as Error).message}`);
    }
  }
  return { newest, faults: [...faults] };
}

async function lookBy(
  connections: ConnectionSet,
  file: LayoutConfig,
  record: LayoutRecord | null,
): Promise<Omit<FleetSnapshot, 'recordFaults'>> {
  const sides = record ?? { layout: file, move: null };
  let cluster: ClusterView | null = null;
  let clusterFailure: string | null = null;
  if (seedsOf(sides).length > 0) {
    const seeds = file.cluster.length > 0 ? file.cluster : seedsOf(sides);
    try {
      cluster = await viewCluster(seeds, connections.settings.backend);
    } catch (error) {
      clusterFailure = (error as Error).message;
    }
  }
  const map = cluster?.map ?? NO_MAP;
  const migrationMap = migrationMapOf(sides, map);
  const looks = migrationMap.members.map((listed) => {
    if (listed.isCluster) {
      const shard = map.shards.find(({ name }) => name === listed.name)!;
      return lookAtClusterShard(connections, listed, shard);
    }
    const member = wayTo(listed, file);
    return member.address === undefined
      ? lookAtSentinelShard(connections, member)
      : lookAtFixedShard(connections, member, member.address);
  });
  const rest = (cluster?.nodes ?? [])
    .filter((node) => !map.shards.some(({ nodes }) => nodes.includes(node)))
    .map((node) => lookAtClusterNode(connections, node));
  const [shards, outsiders] = await Promise.all([Promise.all(looks), Promise.all(rest)]);
  return {
    file,
    record,
    migrationMap,
    shards: withoutForeignAnswers(shards),
    outsiders,
    clusterFailure,
    clusterSplit: cluster?.split ?? null,
  };
}

/** Never rejects for a server's sake: whatever fails to answer is part of the look. */
export async function lookAtFleet(connections: ConnectionSet): Promise<FleetSnapshot> {
  const file = layoutConfigOf(connections.settings);
  // A record may lead to shards that hold a newer one.
  for (let record: LayoutRecord | null = null; ;) {
    const look = await lookBy(connections, file, record);
    const { newest, faults } = recordsOn(look.shards);
    if (newest === null || newest.epoch <= (record?.epoch ?? 0))
      return { ...look, recordFaults: faults };
    record = newest;
  }
}
