// Turns several sentinels' views of a shard into one snapshot. No I/O.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { ReplicaEntry, ShardTopology } from '../topology.js';
import type { FailoverStep, SentinelView } from './view.js';

/** The master that the proxy follows, and the config epoch that made it one. */
export interface Appointment {
  readonly epoch: number;
  readonly master: Address;
}

function backs(view: Appointment, appointment: Appointment): boolean {
  return view.epoch === appointment.epoch && isSameAddress(view.master, appointment.master);
}

export function backersOf(appointment: Appointment, views: readonly SentinelView[]): number {
  return views.filter((view) => backs(view, appointment)).length;
}

/** The highest epoch wins, and among its addresses the one most backed. It never goes back. */
export function appoint(
  current: Appointment | null,
  views: readonly SentinelView[],
): Appointment | null {
  const [best] = views.toSorted(
    (a, b) => b.epoch - a.epoch || backersOf(b, views) - backersOf(a, views),
  );
  if (best === undefined || (current !== null && best.epoch <= current.epoch)) return current;
  return { epoch: best.epoch, master: best.master };
}

/**
 * Sentinels that are set up anew start again from epoch 0. This is what a majority of all
 * `sentinelCount` of them now say, when no sentinel that is further on backs the current appointment.
 */
export function dissent(
  current: Appointment,
  views: readonly SentinelView[],
  sentinelCount: number,
): Appointment | null {
  const rival = appoint(null, views);
  if (rival === null || backs(rival, current) || rival.epoch > current.epoch) return null;
  return backersOf(rival, views) > sentinelCount / 2 ? rival : null;
}

/** A failover that one sentinel is running, and the epoch that it started from. */
export type Failover = FailoverStep & { readonly epoch: number };

function replicasIn(views: readonly SentinelView[], master: Address): ReplicaEntry[] {
  const opinions = new Map<string, ReplicaEntry[]>();
  for (const entry of views.flatMap((view) => view.replicas)) {
    if (isSameAddress(entry.address, master)) continue;
    const key = formatAddress(entry.address);
    opinions.set(key, [...(opinions.get(key) ?? []), entry]);
  }
  return [...opinions.keys()].sort().map((key) => {
    const entries = opinions.get(key)!;
    const isDown = 2 * entries.filter((entry) => entry.isDown).length >= entries.length;
    // Any sentinel may lead the failover, so the view that favours the replica most is the one to heed.
    const priorities = entries.flatMap(({ priority }) => priority || []);
    const priority = priorities.length > 0 ? Math.min(...priorities) : entries[0]!.priority;
    const isUnheard = entries.every((entry) => entry.isUnheard) || undefined;
    return { address: entries[0]!.address, isDown, priority, isUnheard };
  });
}

export function snapshot(
  appointment: Appointment,
  views: readonly SentinelView[],
  failovers: readonly Failover[],
  before: ShardTopology | undefined,
): ShardTopology {
  const { master } = appointment;
  const backers = views.filter((view) => backs(view, appointment));
  const known = before === undefined || before.kind === 'unknown' ? null : before;
  // With no sentinel to ask, the replicas last known stay.
  const replicas = backers.length > 0 ? replicasIn(backers, master) : (known?.replicas ?? []);
  const sources = backers.length > 0 ? backers : known === null ? [] : [known];
  const facts = {
    master,
    replicas,
    downAfterMs: Math.max(0, ...sources.map((it) => it.downAfterMs ?? 0)) || undefined,
    hasHiddenReplicas: sources.some((it) => it.hasHiddenReplicas) || undefined,
  };

  // The loser of an election that has been decided is not about to promote anything.
  const live = failovers.filter((failover) =>
    failover.phase === 'electing'
      ? failover.epoch >= appointment.epoch
      : !isSameAddress(failover.successor, master),
  );
  if (live.length > 0) {
    const successor = live.find((failover) => failover.phase === 'promoting')?.successor;
    return { kind: 'failing-over', ...facts, ...(successor && { successor }) };
  }
  const isDown = 2 * backers.filter((view) => view.isMasterDown).length > backers.length;
  return { kind: isDown ? 'down' : 'up', ...facts };
}
