// A fleet's state as plain data: what `keelway status --json` prints.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { isEitherSide } from '../../layout/record.js';
import type { Role } from '../../shard/link/node-state.js';
import { describe } from '../reshard/next-step.js';
import { lookAtFleet, type FleetSnapshot } from './fleet-snapshot.js';
import { conditionOf, healthOf, lagOf, OUTVOTED, splitIn, whyUnknown } from './health.js';
import type { NodeHealth, ShardHealth } from './health.js';
import { withInquiry } from './connection-set.js';
import { infoOf, type Info, type NodeSnapshot, type ShardSnapshot } from './shard-snapshot.js';

export interface NodeStatus {
  readonly address: string;
  /** The one that Sentinel, the cluster or the file gives it. */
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
  /** Its master first. */
  readonly nodes: readonly NodeStatus[];
}

export interface SentinelStatus {
  readonly address: string;
  readonly health: 'ok' | 'unreachable' | 'denied';
  readonly detail: string | null;
}

export interface LayoutStatus {
  /** Of the layout record; 0 without one. */
  readonly epoch: number;
  readonly current: string;
  /** The layout that keys are leaving, during a move. */
  readonly movingFrom: string | null;
  readonly isFileStale: boolean;
}

export interface Status {
  readonly layout: LayoutStatus;
  readonly shards: readonly ShardStatus[];
  /** A cluster's nodes that belong to no shard. */
  readonly otherNodes: readonly NodeStatus[];
  readonly sentinels: readonly SentinelStatus[];
  readonly problems: readonly string[];
}

/** A proxy with a `backend.db` of its own reaches no other. */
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
  for (const vote of shards.flatMap(({ votes }) => votes)) {
    const address = formatAddress(vote.address);
    if (vote.kind === 'unreachable' || vote.kind === 'denied')
      sentinels.set(address, { address, health: vote.kind, detail: vote.reason });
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
    current: describe(record?.layout ?? file),
    movingFrom: record?.move ? describe(record.move.from) : null,
    isFileStale: record !== null && !isEitherSide(record, file),
  };
}

export function statusOf(look: FleetSnapshot, db: number): Status {
  return {
    layout: layoutOf(look),
    shards: look.shards.map((shard) => ({
      name: shard.member.name,
      source: shard.source,
      health: healthOf(shard),
      detail: splitIn(shard) ?? (shard.nodes.length === 0 ? whyUnknown(shard) : null),
      slots: shard.slots,
      nodes: shard.nodes.map((node) => nodeStatusOf(node, db, shard)),
    })),
    otherNodes: look.outsiders.map((node) => nodeStatusOf(node, db)),
    sentinels: sentinelsIn(look),
    problems: [look.clusterFailure, look.clusterSplit, ...look.recordFaults].filter(
      (it) => it !== null,
    ),
  };
}

export async function readStatus(settings: Settings): Promise<Status> {
  return statusOf(await withInquiry(settings, lookAtFleet), settings.backend.db);
}
