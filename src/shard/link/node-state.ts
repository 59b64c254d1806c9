// Parses what a node reports about its role and its replication state.

import type { Address } from '../../io/address.js';
import { ErrorReply, fieldsOf, infoFieldsOf, type Reply } from '../../resp/decode.js';
import { DEFAULT_PRIORITY } from '../../topology/topology.js';
import type { Failure } from '../runtime.js';

export type Role = 'master' | 'replica';

export interface Replication {
  /** The replication id. Offsets can be compared only if they belong to the same id. */
  readonly id: string;
  readonly offset: number;
  /**
   * The replication id that the node had before. `divergedAt` is its last offset in that stream.
   */
  readonly formerId: string;
  readonly divergedAt: number;
  /**
   * The replication backlog. It is null on a master that has no replicas to keep one for, and the
   * offset then does not advance with writes.
   */
  readonly backlog: { readonly firstByte: number; readonly size: number } | null;
  readonly isLinkUp: boolean;
  readonly isSyncing: boolean;
  /**
   * True for a master that has `min-replicas-to-write` and no good replica, and so refuses writes.
   */
  readonly isAlone?: boolean;
  /**
   * The `replica-priority`. Sentinel promotes the replica with the lowest, but never one with 0.
   */
  readonly priority: number;
  /**
   * How long a replica's link to its master has been down; -1 if the link is up or has never been
   * up.
   */
  readonly linkDownSeconds: number;
  /** On a master, the addresses that its connected replicas announce. */
  readonly followers: readonly Address[];
}

export interface NodeState {
  readonly role: Role;
  /** The replication state, or null if the node does not let the proxy's user run INFO and ROLE. */
  readonly replication: Replication | null;
}

export function roleNamed(name: unknown): Role | null {
  if (name === 'master') return 'master';
  return name === 'slave' || name === 'replica' ? 'replica' : null;
}

/** Reads the role from the reply to HELLO, which every user may run. */
export function roleInHello(reply: Reply | undefined): Role | null {
  return roleNamed(fieldsOf(reply).get('role'));
}

function followersIn(info: string): Address[] {
  return [...info.matchAll(/^slave\d+:ip=([^,]+),port=([1-9]\d*),/gm)].map(([, host, port]) => ({
    host: host!,
    port: Number(port),
  }));
}

/** Parses the reply to INFO replication. Returns null for an error or an incomplete reply. */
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

/** Returns the failure that a node's reply to PING shows, or null if the node is usable. */
export function failureInPing(reply: Reply | undefined): Failure | null {
  if (!(reply instanceof ErrorReply)) return null;
  if (reply.message.startsWith('ERR unknown command')) return null;
  switch (reply.code) {
    // A node whose last save failed refuses writes and PING with MISCONF, but still serves reads.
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
