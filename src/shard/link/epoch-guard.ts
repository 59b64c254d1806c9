// What a link must show, and read, before it may carry a command: see docs/layout-record.md.

import { ErrorReply, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';

/** The one key that Keelway writes for itself. */
export const RECORD_KEY = '__keelway__:layout';
/** Every key has one home in a cluster, so there each master keeps the record in this function library. */
export const RECORD_LIBRARY = 'keelway_layout';
/** Keelway's messages to the replication stream use this channel, which every release hides. */
export const WAIT_CHANNEL = '__keelway__:wait';
/** Each reader of a backlog has a channel of its own, whose name starts with this. */
export const BACKLOG_CHANNELS = '__keelway__:backlog:';
/** The name of a link whose process cannot follow a layout record. */
export const UNFOLLOWING_NAME = 'keelway';

export const LINK_USES = ['data', 'mover', 'probe', 'feed'] as const;
export type LinkUse = (typeof LINK_USES)[number];

export interface EpochGuard {
  /** It changes with the layout that this process follows. */
  nameFor(use: LinkUse): string;
  /** Takes the node's layout record, empty if it has none. Says why it rules a link out, if it does. */
  checkRecord(record: string): string | null;
  /** Present while the proxy is new, and must compare its layout with those of running proxies. */
  readonly peerCheck?: PeerCheck | null;
}

/** Takes a master's CLIENT LIST, or null if it may not be read. Says why the proxy may not serve yet. */
export type PeerCheck = (clientList: string | null) => string | null;

/** Not GET, so that the nodes' statistics of the clients' commands stay the clients'. */
export function recordQuestion(isCluster = false): Word[] {
  return isCluster
    ? ['FUNCTION', 'LIST', 'LIBRARYNAME', RECORD_LIBRARY, 'WITHCODE']
    : ['GETRANGE', RECORD_KEY, 0, -1];
}

/** From the reply to that: empty if the node has no record, and null if it may not be read. */
export function recordIn(reply: Reply): string | null {
  // A key of another type is no record, and will be replaced by one.
  if (reply instanceof ErrorReply)
    return /^(WRONGTYPE|ERR unknown command .FUNCTION)/.test(reply.message) ? '' : null;
  const code = Array.isArray(reply) && Array.isArray(reply[0]) ? reply[0].at(-1) : null;
  if (typeof code === 'string') return /\n-- ([^\n]*)/.exec(code)?.[1] ?? '';
  return typeof reply === 'string' ? reply : '';
}
