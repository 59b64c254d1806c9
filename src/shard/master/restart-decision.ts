// Finds out whether a master has restarted with less data than its replicas hold. The replicas
// would sync from it within seconds, and the rest of the data would be lost.

import type { Address } from '../../io/address.js';
import { infoFieldsOf, type Reply } from '../../resp/decode.js';
import type { ReplicaEntry } from '../../topology/topology.js';
import type { ShardContext } from '../context.js';
import { CONTROL_PROFILE } from '../link/link-profile.js';
import type { Handshake } from '../link/handshake.js';
import { Link } from '../link/link.js';
import type { Timer } from '../runtime.js';

const ASK_MS = 300;
/**
 * A proxy that did not see the master before checks for a restart only if its uptime is below this.
 */
export const YOUNG_SECONDS = 60;

export interface NodeContents extends Pick<Handshake, 'role' | 'replication' | 'uptimeSeconds'> {
  readonly keys: number;
  /** The number of keys without an expiry. Only writes can change this number. */
  readonly lastingKeys: number;
  readonly hasAof: boolean;
}

/**
 * `accept` uses the restarted master, and `promote` asks for a failover. `wait` means that a
 * replica that may hold more data has not answered, or has already been promoted.
 */
export type RestartDecision = 'accept' | 'promote' | 'wait';

export const CONTENTS_QUESTIONS = {
  keyspace: ['INFO', 'keyspace'],
  persistence: ['INFO', 'persistence'],
} as const;

export function contentsOf(
  { role, replication, uptimeSeconds }: Handshake,
  { keyspace, persistence }: { keyspace?: Reply; persistence?: Reply },
): NodeContents {
  const textOf = (reply: Reply | undefined): string => (typeof reply === 'string' ? reply : '');
  const counts = [...textOf(keyspace).matchAll(/keys=(\d+),expires=(\d+)/g)];
  const total = (at: number): number => counts.reduce((sum, it) => sum + Number(it[at]), 0);
  const hasAof = infoFieldsOf(textOf(persistence)).get('aof_enabled') === '1';
  return {
    role,
    replication,
    uptimeSeconds,
    keys: total(1),
    lastingKeys: total(1) - total(2),
    hasAof,
  };
}

/**
 * Returns true if the node seems to have loaded its data from an AOF. Such a node starts a new
 * replication stream, so only its number of keys can show a loss.
 */
export function hasLoadedAof({ hasAof, keys }: NodeContents): boolean {
  return hasAof && keys > 0;
}

function holdsMore(replica: NodeContents, master: NodeContents, wasRestartSeen: boolean): boolean {
  const [own, theirs] = [replica.replication, master.replication];
  if (replica.role !== 'replica' || own === null || theirs === null) return false;
  if (own.priority === 0 || replica.keys === 0 || own.id === theirs.id) return false;
  if (own.id === theirs.formerId && own.offset <= theirs.divergedAt) return false;
  if (hasLoadedAof(master) && master.lastingKeys >= replica.lastingKeys) return false;
  // After an ordinary failover, the master was running long before the replica lost its link. After
  // a restart, the replica's link has been down for the master's whole uptime.
  return (
    wasRestartSeen || (own.linkDownSeconds >= 0 && own.linkDownSeconds + 1 >= master.uptimeSeconds)
  );
}

/**
 * Decides what to do about a master that may have restarted. `replicas` has null for each replica
 * that did not answer. `formerId` is the master's replication id before the restart, or null if the
 * proxy did not know it then.
 */
export function decideOnRestart(
  master: NodeContents,
  replicas: readonly (NodeContents | null)[],
  formerId: string | null,
): RestartDecision {
  const wasSeen = formerId !== null;
  const isPromoted = (it: NodeContents | null): boolean =>
    it?.role === 'master' && it.replication?.formerId === formerId;
  if (replicas.some(isPromoted)) return 'wait';
  if (replicas.some((it) => it !== null && holdsMore(it, master, wasSeen))) return 'promote';
  return wasSeen && replicas.includes(null) ? 'wait' : 'accept';
}

/** Asks each replica that is not flagged down what data it holds, each over a new link. */
export function askReplicas(
  context: ShardContext,
  entries: readonly ReplicaEntry[],
  then: (replicas: (NodeContents | null)[]) => void,
): Timer {
  const addresses = entries.filter(({ isDown }) => !isDown).map(({ address }) => address);
  const answers = addresses.map((): NodeContents | null => null);
  let unanswered = addresses.length;

  function cancel(): void {
    deadline.cancel();
    for (const link of links) link.close();
  }

  function finish(): void {
    cancel();
    then(answers);
  }

  function ask(address: Address, n: number): Link {
    const settle = (): void => {
      link.close();
      if (--unanswered === 0) finish();
    };
    const link: Link = new Link(context, address, CONTROL_PROFILE, {
      use: 'probe',
      onReady: (handshake) =>
        link.ask(CONTENTS_QUESTIONS, (replies) => {
          answers[n] = contentsOf(handshake, replies);
          settle();
        }),
      onFailure: settle,
    });
    return link;
  }

  const deadline = context.runtime.after(unanswered === 0 ? 0 : ASK_MS, finish);
  const links = addresses.map(ask);
  return { cancel };
}
