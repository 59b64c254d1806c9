// Reads the state of every shard in a fleet. It goes by the layout that proxies follow, which is
// the one in the layout record if there is a record, and otherwise the one in the config file.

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
  readClusterNode,
  readClusterShard,
  readFixedShard,
  readSentinelShard,
  withoutForeignAnswers,
  type NodeSnapshot,
  type ShardSnapshot,
} from './shard-snapshot.js';

export interface FleetSnapshot {
  readonly file: LayoutConfig;
  readonly record: LayoutRecord | null;
  readonly migrationMap: MigrationMap;
  /** The shards are in the same order as `migrationMap.members`. */
  readonly shards: readonly ShardSnapshot[];
  /** These are the nodes of a cluster that belong to no shard. */
  readonly nodesWithoutShard: readonly NodeSnapshot[];
  /** Says why no seed of the fleet's cluster could be used, or is null if one could. */
  readonly clusterFailure: string | null;
  /** Says which seeds belong to another cluster than the one that a proxy would follow. */
  readonly clusterSplit: string | null;
  /** Holds a message for each layout record that a proxy would refuse. */
  readonly recordFaults: readonly string[];
}

const NO_MAP: ClusterMap = { shards: [], table: new Uint16Array(SLOT_COUNT) };

/**
 * Like a proxy, this prefers the config file's address or sentinels for a shard to the record's.
 * The exception is a shard that has a fixed address in the file and is under Sentinel in the
 * record.
 */
function withConfiguredAddress(member: Member, file: LayoutConfig): Member {
  const own = membersOf(file).find(({ name }) => name === member.name);
  const isKept = own !== undefined && (member.address !== undefined || own.address === undefined);
  return isKept ? { ...own, weight: member.weight } : member;
}

function newestRecordOn(shards: readonly ShardSnapshot[]): {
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

async function snapshotForLayout(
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
  const pendingShards = migrationMap.members.map((listed) => {
    if (listed.isCluster) {
      const shard = map.shards.find(({ name }) => name === listed.name)!;
      return readClusterShard(connections, listed, shard);
    }
    const member = withConfiguredAddress(listed, file);
    return member.address === undefined
      ? readSentinelShard(connections, member)
      : readFixedShard(connections, member, member.address);
  });
  const rest = (cluster?.nodes ?? [])
    .filter((node) => !map.shards.some(({ nodes }) => nodes.includes(node)))
    .map((node) => readClusterNode(connections, node));
  const [shards, nodesWithoutShard] = await Promise.all([
    Promise.all(pendingShards),
    Promise.all(rest),
  ]);
  return {
    file,
    record,
    migrationMap,
    shards: withoutForeignAnswers(shards),
    nodesWithoutShard,
    clusterFailure,
    clusterSplit: cluster?.split ?? null,
  };
}

/** A server that fails does not make this reject. Its failure is recorded in the snapshot. */
export async function readFleetSnapshot(connections: ConnectionSet): Promise<FleetSnapshot> {
  const file = layoutConfigOf(connections.settings);
  // The shards that a record names may hold a newer record, so this repeats until none does.
  for (let record: LayoutRecord | null = null; ;) {
    const snapshot = await snapshotForLayout(connections, file, record);
    const { newest, faults } = newestRecordOn(snapshot.shards);
    if (newest === null || newest.epoch <= (record?.epoch ?? 0))
      return { ...snapshot, recordFaults: faults };
    record = newest;
  }
}
