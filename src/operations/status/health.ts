// Derives the health of nodes and shards from INFO, and from Sentinel or the cluster. No I/O.

import { formatAddress } from '../../io/address.js';
import { ErrorReply } from '../../resp/decode.js';
import { roleNamed } from '../../shard/link/node-state.js';
import { describeSides } from '../../topology/sentinel/vote.js';
import { NoAnswer } from './connection-set.js';
import { reportsIn } from './sentinel-poll.js';
import { infoOf, type NodeSnapshot, type ShardSnapshot } from './shard-snapshot.js';

export type NodeHealth =
  | 'ok'
  | 'unreachable'
  | 'denied'
  | 'unknown'
  | 'busy'
  | 'loading'
  | 'wrong-role'
  | 'syncing'
  | 'link-down'
  | 'wrong-master'
  | 'down';

export type ShardHealth = 'ok' | 'degraded' | 'failing-over' | 'down' | 'unknown';

export interface Condition {
  readonly health: NodeHealth;
  readonly detail: string | null;
}

/** Status and doctor both describe another fleet's sentinel with these words. */
export const OUTVOTED =
  "outvoted, and is probably the wrong address: it monitors another fleet's master of the same name";

export function conditionOf(node: NodeSnapshot, master?: NodeSnapshot): Condition {
  const { info } = node;
  if (info instanceof NoAnswer) return { health: info.kind, detail: info.reason };
  if (info instanceof ErrorReply) {
    return info.code === 'BUSY'
      ? { health: 'busy', detail: 'it is running a slow script' }
      : { health: 'unknown', detail: `INFO was refused: ${info.message}` };
  }
  if (info.get('loading') === '1') return { health: 'loading', detail: 'it is loading its data' };
  const role = roleNamed(info.get('role'));
  if (role !== node.role) {
    const claim = role ?? info.get('redis_mode') ?? 'server of another kind';
    return { health: 'wrong-role', detail: `listed as a ${node.role}, it says it is a ${claim}` };
  }
  if (role === 'replica') {
    const followed = `${info.get('master_host')}:${info.get('master_port')}`;
    if (info.get('master_sync_in_progress') === '1')
      return { health: 'syncing', detail: `it is copying ${followed}` };
    if (info.get('master_link_status') !== 'up')
      return { health: 'link-down', detail: `its link to ${followed} is down` };
    const own = infoOf(master);
    // A replica learns of its master's new replication id a moment later.
    const ids = [own?.get('master_replid'), own?.get('master_replid2')];
    if (own !== null && !ids.includes(info.get('master_replid')))
      return { health: 'wrong-master', detail: `it follows ${followed}` };
  }
  if (node.isThoughtDown)
    return { health: 'down', detail: 'it answers, but is thought to be down' };
  return { health: 'ok', detail: null };
}

/**
 * Returns how many bytes a replica is behind its master, or null if their offsets cannot be
 * compared.
 */
export function lagOf(node: NodeSnapshot, master?: NodeSnapshot): number | null {
  const [own, ahead] = [infoOf(node), infoOf(master)];
  if (node === master || own === null || ahead === null) return null;
  if (own.get('master_replid') !== ahead.get('master_replid')) return null;
  const lag = Number(ahead.get('master_repl_offset')) - Number(own.get('master_repl_offset'));
  return Number.isNaN(lag) ? null : Math.max(lag, 0);
}

/** Says how the sentinels disagree and what a new proxy would do, or returns null if they agree. */
export function describeSplit({ vote: { sides, leaders } }: ShardSnapshot): string | null {
  if (sides.length < 2) return null;
  const outcome = leaders.length > 1 ? 'cannot tell, and holds its commands' : 'follows the first';
  return `the sentinels disagree about the master: ${describeSides(sides)}. A new proxy ${outcome}`;
}

export function healthOf({ nodes, sentinelAnswers, vote }: ShardSnapshot): ShardHealth {
  const isTied = vote.leaders.length > 1;
  if (nodes.length === 0 || isTied) return 'unknown';
  if (reportsIn(sentinelAnswers).some(({ view }) => view.failover !== null)) return 'failing-over';
  const [master, ...replicas] = nodes.map((node) => conditionOf(node, nodes[0]).health);
  if (master !== 'ok') return master === 'unknown' ? 'unknown' : 'down';
  return replicas.every((it) => it === 'ok') ? 'ok' : 'degraded';
}

/** Explains why no sentinel names a master, for a shard whose snapshot has no nodes. */
export function describeMissingMaster({ sentinelAnswers }: ShardSnapshot): string {
  const addressesByReason = new Map<string, string[]>();
  for (const answer of sentinelAnswers) {
    if (answer.kind === 'report') continue;
    const earlier = addressesByReason.get(answer.reason) ?? [];
    addressesByReason.set(answer.reason, [...earlier, formatAddress(answer.address)]);
  }
  const causes = [...addressesByReason].map(([reason, it]) => `${it.join(', ')} (${reason})`);
  return `no sentinel names its master: ${causes.join('; ')}`;
}
