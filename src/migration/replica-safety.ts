// Decides, for a reshard, which of a master's replicas can confirm a write, and which would lose it
// if they were promoted. This file does no I/O.

import type { Replication, NodeState } from '../shard/link/node-state.js';

export interface SurveyedReplica {
  readonly name: string;
  /**
   * Sentinel promotes the replica with the lowest priority, but never one with 0. In a cluster, all
   * replicas have the same priority.
   */
  readonly priority: number;
  /** The replica's state, or null if it is down or does not answer. */
  readonly nodeState: NodeState | null;
}

/**
 * Returns how many replicas can confirm a write, or null if one of them has been promoted.
 * `nodeStates` has null for each replica that does not answer, and `connected` is the master's own
 * count of its replicas.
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
    // A replica that is still syncing, or that has another stream, cannot confirm anything yet.
    if (replication.id === master.id && !replication.isSyncing) followers++;
  }
  const silent = nodeStates.filter((it) => it === null).length;
  return followers + Math.max(Math.min(silent, unaccounted), 0);
}

function isFollowing(master: Replication, { nodeState }: SurveyedReplica): boolean {
  const own = nodeState?.role === 'replica' ? nodeState.replication : null;
  return own?.id === master.id && !own.isSyncing;
}

/**
 * Returns true if the replica that Sentinel would promote has reached `master.offset`, or if no
 * replica that follows the master can be promoted. Among the replicas that answer, Sentinel chooses
 * by priority first, and only then by offset.
 */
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
 * Returns the replicas that are not following the master, but would be promoted if they came back
 * just as the master failed. They are those whose priority is better than that of every replica
 * that does follow.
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
