// Judges a master's replicas for a move: which can confirm a write, and which would lose it. No I/O.

import type { Replication, NodeState } from '../shard/link/node-state.js';

export interface SurveyedReplica {
  readonly name: string;
  /** Sentinel promotes the lowest first, and never 0. In a cluster all are equal. */
  readonly priority: number;
  /** Null for a replica that is down or does not answer. */
  readonly nodeState: NodeState | null;
}

/**
 * How many replicas can confirm a write, or null when one of them has taken the master's place.
 * `reports` has null for a replica that does not answer; `connected` is the master's own count.
 */
export function countFollowers(
  master: Replication,
  connected: number,
  nodeStates: readonly (NodeState | null)[],
): number | null {
  let followers = 0;
  let unaccounted = connected;
  for (const { role, replication } of nodeStates.filter((it) => it !== null)) {
    if (replication === null) continue;
    if (replication.formerId === master.id && replication.id !== master.id) return null;
    if (role !== 'replica') continue;
    if (replication.isSyncing || replication.isLinkUp) unaccounted--;
    // One that is still copying, or has other data, cannot confirm anything yet.
    if (replication.id === master.id && !replication.isSyncing) followers++;
  }
  const silent = nodeStates.filter((it) => it === null).length;
  return followers + Math.max(Math.min(silent, unaccounted), 0);
}

function isFollowing(master: Replication, { nodeState }: SurveyedReplica): boolean {
  const own = nodeState?.role === 'replica' ? nodeState.replication : null;
  return own?.id === master.id && !own.isSyncing;
}

/** Of the replicas that answer, Sentinel promotes by priority first, and only then by offset. */
export function isWithSuccessor(
  master: Replication,
  replicas: readonly SurveyedReplica[],
): boolean {
  const candidates = replicas.filter((it) => it.priority > 0 && isFollowing(master, it));
  const best = Math.min(...candidates.map(({ priority }) => priority));
  const hasIt = ({ priority, nodeState }: SurveyedReplica): boolean =>
    priority === best && nodeState!.replication!.offset >= master.offset;
  return candidates.length === 0 || candidates.some(hasIt);
}

/**
 * The replicas that are not following the master, and would still be promoted if they came back as the
 * master failed: no replica that follows has a priority at least as good.
 */
export function missingSuccessors<Replica extends SurveyedReplica>(
  master: Replication,
  replicas: readonly Replica[],
): Replica[] {
  const promotable = replicas.filter(({ priority }) => priority > 0);
  const following = promotable.filter((it) => isFollowing(master, it));
  const best = Math.min(...following.map(({ priority }) => priority));
  return promotable.filter(({ priority }) => priority < best);
}

export function describeMissing({ name, nodeState }: SurveyedReplica): string {
  const state = nodeState === null ? 'is down' : 'is not in sync';
  return `the master answers, but its replica ${name} ${state}, and a failover to it would lose keys that move`;
}
