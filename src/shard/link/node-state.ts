// Reads a node's account of its role and its place in the replication stream.

import type { Address } from '../../io/address.js';
import { ErrorReply, fieldsOf, infoFieldsOf, type Reply } from '../../resp/decode.js';
import { DEFAULT_PRIORITY } from '../../topology/topology.js';
import type { Failure } from '../runtime.js';

export type Role = 'master' | 'replica';

export interface Replication {
  /** The replication id. Offsets compare only within one. */
  readonly id: string;
  readonly offset: number;
  /** The stream that this node followed before, and the last byte it has of it. */
  readonly formerId: string;
  readonly divergedAt: number;
  /** Null on a master that has no replicas to feed: its offset then ignores writes. */
  readonly backlog: { readonly firstByte: number; readonly size: number } | null;
  readonly isLinkUp: boolean;
  readonly isSyncing: boolean;
  /** A master with min-replicas-to-write and no replica, which refuses every write. */
  readonly isAlone?: boolean;
  /** Sentinel promotes the lowest, and never 0. */
  readonly priority: number;
  /** How long a replica has been without its link; -1 if it has one, or has never had one. */
  readonly linkDownSeconds: number;
  /** On a master, the replicas that are connected, by the addresses that they announce. */
  readonly followers: readonly Address[];
}

export interface NodeState {
  readonly role: Role;
  /** Null when the node does not let the proxy's user run INFO and ROLE. */
  readonly replication: Replication | null;
}

export function roleNamed(name: unknown): Role | null {
  if (name === 'master') return 'master';
  return name === 'slave' || name === 'replica' ? 'replica' : null;
}

/** From the reply to HELLO, which every user may run. */
export function roleInHello(reply: Reply | undefined): Role | null {
  return roleNamed(fieldsOf(reply).get('role'));
}

function followersIn(info: string): Address[] {
  return [...info.matchAll(/^slave\d+:ip=([^,]+),port=([1-9]\d*),/gm)].map(([, host, port]) => ({
    host: host!,
    port: Number(port),
  }));
}

/** From the reply to INFO replication. */
export function nodeStateInInfo(reply: Reply | undefined): NodeState | null {
  if (typeof reply !== 'string') return null;
  const fields = infoFieldsOf(reply);
  const number = (name: string): number => Number(fields.get(name));
  const role = roleNamed(fields.get('role'));
  const id = fields.get('master_replid');
  if (role === null || id === undefined || !(number('master_repl_offset') >= 0)) return null;
  const backlog = {
    firstByte: number('repl_backlog_first_byte_offset'),
    size: number('repl_backlog_size'),
  };
  return {
    role,
    replication: {
      id,
      offset: number('master_repl_offset'),
      formerId: fields.get('master_replid2') ?? '',
      divergedAt: number('second_repl_offset') - 1,
      backlog: number('repl_backlog_active') === 1 ? backlog : null,
      isLinkUp: fields.get('master_link_status') === 'up',
      isSyncing: number('master_sync_in_progress') === 1,
      isAlone: number('min_slaves_good_slaves') === 0,
      priority: Number(fields.get('slave_priority') ?? DEFAULT_PRIORITY),
      linkDownSeconds: Number(fields.get('master_link_down_since_seconds') ?? -1),
      followers: role === 'master' ? followersIn(reply) : [],
    },
  };
}

/** What a node's reply to PING says is wrong with it. */
export function failureInPing(reply: Reply | undefined): Failure | null {
  if (!(reply instanceof ErrorReply)) return null;
  if (reply.message.startsWith('ERR unknown command')) return null;
  switch (reply.code) {
    // A node whose last save has failed refuses writes and PING, and still serves reads.
    case 'MISCONF':
    case 'NOPERM':
      return null;
    case 'NOAUTH':
      return { kind: 'wrong-credentials', detail: 'the node needs backend.password' };
    case 'LOADING':
      return { kind: 'loading', detail: 'the node is loading its data' };
    case 'MASTERDOWN':
      return { kind: 'syncing', detail: 'the node is a replica without a master' };
    case 'BUSY':
      return { kind: 'busy', detail: 'the node is running a slow script' };
    default:
      return { kind: 'refused', detail: reply.message };
  }
}
