// Turns a FleetSnapshot into the plain data that `keelway status --json` prints.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { isEitherSide } from '../../layout/record.js';
import type { Pin } from '../../placement/pins.js';
import type { Role } from '../../shard/link/node-state.js';
import { describeLayout } from '../reshard/next-step.js';
import { readFleetSnapshot, type FleetSnapshot } from './fleet-snapshot.js';
import {
  conditionOf,
  healthOf,
  lagOf,
  OUTVOTED,
  describeSplit,
  describeMissingMaster,
} from './health.js';
import type { NodeHealth, ShardHealth } from './health.js';
import { withConnections } from './connection-set.js';
import { infoOf, type Info, type NodeSnapshot, type ShardSnapshot } from './shard-snapshot.js';

export interface NodeStatus {
  readonly address: string;
  /** This is the role that Sentinel, the cluster or the config file gives the node. */
  readonly role: Role;
  readonly health: NodeHealth;
  readonly detail: string | null;
  readonly lagBytes: number | null;
  readonly keys: number | null;
  readonly memoryBytes: number | null;
  readonly maxMemoryBytes: number | null;
}

export interface ShardStatus {
  readonly name: string;
  readonly source: ShardSnapshot['source'];
  readonly health: ShardHealth;
  readonly detail: string | null;
  readonly slots: number | null;
  /** A shard of weight 0 holds only its pins. This is null for a cluster's shard. */
  readonly weight: number | null;
  /** The master comes first. */
  readonly nodes: readonly NodeStatus[];
}

export interface SentinelStatus {
  readonly address: string;
  readonly health: 'ok' | 'unreachable' | 'denied';
  readonly detail: string | null;
}

export interface LayoutStatus {
  /** This is the epoch of the layout record, or 0 if there is no record. */
  readonly epoch: number;
  readonly current: string;
  /** During a reshard, this describes the layout that keys are leaving. */
  readonly movingFrom: string | null;
  readonly isFileStale: boolean;
  readonly pins: readonly Pin[];
}

export interface Status {
  readonly layout: LayoutStatus;
  readonly shards: readonly ShardStatus[];
  /** These are the nodes of a cluster that belong to no shard. */
  readonly otherNodes: readonly NodeStatus[];
  readonly sentinels: readonly SentinelStatus[];
  readonly problems: readonly string[];
  /**
   * These are the monitored masters that the layout record does not list. The field is present only
   * if the shards were found by asking the sentinels.
   */
  readonly otherMasters?: readonly string[];
}

/** Counts the keys of all databases, unless `backend.db` confines the proxy to one of them. */
function keysIn(info: Info, db: number): number {
  return [...info]
    .filter(([name]) => (db === 0 ? /^db\d+$/.test(name) : name === `db${db}`))
    .reduce((sum, [, text]) => sum + Number(/keys=(\d+)/.exec(text)?.[1] ?? 0), 0);
}

function nodeStatusOf(node: NodeSnapshot, db: number, shard?: ShardSnapshot): NodeStatus {
  const info = infoOf(node);
  const master = shard?.nodes[0];
  const hidden = Number(node.record !== '' && shard !== undefined && shard.source !== 'cluster');
  return {
    address: formatAddress(node.address),
    role: node.role,
    ...conditionOf(node, master),
    lagBytes: lagOf(node, master),
    keys: info && Math.max(keysIn(info, db) - hidden, 0),
    memoryBytes: Number(info?.get('used_memory')) || null,
    maxMemoryBytes: Number(info?.get('maxmemory')) || null,
  };
}

export function sentinelsIn({ shards }: FleetSnapshot): SentinelStatus[] {
  const sentinels = new Map<string, SentinelStatus>();
  for (const answer of shards.flatMap(({ sentinelAnswers }) => sentinelAnswers)) {
    const address = formatAddress(answer.address);
    if (answer.kind === 'unreachable' || answer.kind === 'denied')
      sentinels.set(address, { address, health: answer.kind, detail: answer.reason });
    else if (!sentinels.has(address))
      sentinels.set(address, { address, health: 'ok', detail: null });
  }
  for (const { foreignSentinels, nodes } of shards) {
    for (const address of foreignSentinels.map((it) => formatAddress(it.address))) {
      // When two fleets are tied, neither is outvoted.
      if (nodes.length > 0)
        sentinels.set(address, { address, health: 'ok', detail: `it is ${OUTVOTED}` });
      else if (!sentinels.has(address))
        sentinels.set(address, { address, health: 'ok', detail: null });
    }
  }
  return [...sentinels.values()];
}

export function layoutOf({ record, file }: FleetSnapshot): LayoutStatus {
  return {
    epoch: record?.epoch ?? 0,
    current: describeLayout(record?.layout ?? file),
    movingFrom: record?.move ? describeLayout(record.move.from) : null,
    isFileStale: record !== null && !isEitherSide(record, file),
    pins: (record?.layout ?? file).pins,
  };
}

export function statusOf(snapshot: FleetSnapshot, db: number): Status {
  return {
    layout: layoutOf(snapshot),
    shards: snapshot.shards.map((shard) => ({
      name: shard.member.name,
      source: shard.source,
      health: healthOf(shard),
      detail:
        describeSplit(shard) ?? (shard.nodes.length === 0 ? describeMissingMaster(shard) : null),
      slots: shard.slots,
      weight: shard.source === 'cluster' ? null : shard.member.weight,
      nodes: shard.nodes.map((node) => nodeStatusOf(node, db, shard)),
    })),
    otherNodes: snapshot.nodesWithoutShard.map((node) => nodeStatusOf(node, db)),
    sentinels: sentinelsIn(snapshot),
    problems: [snapshot.clusterFailure, snapshot.clusterSplit, ...snapshot.recordFaults].filter(
      (it) => it !== null,
    ),
  };
}

/** A shard whose state is unknown is among these, and one that only lacks a replica is not. */
export function shardsWithoutMaster({ shards }: Status): string[] {
  return shards
    .filter(({ health, nodes }) => health === 'unknown' || nodes[0]?.health !== 'ok')
    .map(({ name }) => name);
}

export async function readStatus(settings: Settings): Promise<Status> {
  return statusOf(await withConnections(settings, readFleetSnapshot), settings.backend.db);
}
