// Turns several sentinels' views of a shard into one snapshot. No I/O.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { KnownTopology, ReplicaEntry, ShardTopology } from '../topology.js';
import type { FailoverStep, SentinelView } from './view.js';
import type { MasterAtEpoch } from './vote.js';

function backs(view: MasterAtEpoch, masterAtEpoch: MasterAtEpoch): boolean {
  return view.epoch === masterAtEpoch.epoch && isSameAddress(view.master, masterAtEpoch.master);
}

/** Describes a failover that one sentinel is running, with the epoch that it started from. */
export type Failover = FailoverStep & { readonly epoch: number };

function replicasIn(views: readonly SentinelView[], master: Address): ReplicaEntry[] {
  const entriesByAddress = new Map<string, ReplicaEntry[]>();
  for (const entry of views.flatMap((view) => view.replicas)) {
    if (isSameAddress(entry.address, master)) continue;
    const key = formatAddress(entry.address);
    entriesByAddress.set(key, [...(entriesByAddress.get(key) ?? []), entry]);
  }
  return [...entriesByAddress.keys()].sort().map((key) => {
    const entries = entriesByAddress.get(key)!;
    const isDown = 2 * entries.filter((entry) => entry.isDown).length >= entries.length;
    // Any sentinel may lead the failover, so the best priority that any of them reports is used.
    const priorities = entries.flatMap(({ priority }) => priority || []);
    const priority = priorities.length > 0 ? Math.min(...priorities) : entries[0]!.priority;
    const isUnheard = entries.every((entry) => entry.isUnheard) || undefined;
    return { address: entries[0]!.address, isDown, priority, isUnheard };
  });
}

/**
 * Returns when the master was last reached. The first value is kept, since each poll's differs
 * slightly.
 */
function masterLostAt(
  backers: readonly SentinelView[],
  known: KnownTopology | null,
): number | undefined {
  const times = backers.flatMap((it) => it.masterLostAt ?? []);
  if (times.length < backers.length) return undefined;
  return known?.masterLostAt ?? (times.length > 0 ? Math.max(...times) : undefined);
}

export function snapshot(
  masterAtEpoch: MasterAtEpoch,
  views: readonly SentinelView[],
  failovers: readonly Failover[],
  before: ShardTopology | undefined,
): ShardTopology {
  const { master } = masterAtEpoch;
  const backers = views.filter((view) => backs(view, masterAtEpoch));
  const known = before === undefined || before.kind === 'unknown' ? null : before;
  // If no sentinel reports on this master, the replicas that were last known are kept.
  const replicas = backers.length > 0 ? replicasIn(backers, master) : (known?.replicas ?? []);
  const sources = backers.length > 0 ? backers : known === null ? [] : [known];
  const facts = {
    master,
    replicas,
    downAfterMs: Math.max(0, ...sources.map((it) => it.downAfterMs ?? 0)) || undefined,
    hasHiddenReplicas: sources.some((it) => it.hasHiddenReplicas) || undefined,
    masterLostAt: masterLostAt(
      backers,
      isSameAddress(known?.master ?? null, master) ? known : null,
    ),
  };

  // The loser of an election that has been decided is not about to promote anything.
  const live = failovers.filter((failover) =>
    failover.phase === 'electing'
      ? failover.epoch >= masterAtEpoch.epoch
      : !isSameAddress(failover.successor, master),
  );
  if (live.length > 0) {
    const successor = live.find((failover) => failover.phase === 'promoting')?.successor;
    return { kind: 'failing-over', ...facts, ...(successor && { successor }) };
  }
  const isDown = 2 * backers.filter((view) => view.isMasterDown).length > backers.length;
  return { kind: isDown ? 'down' : 'up', ...facts };
}
