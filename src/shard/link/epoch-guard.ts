// The epoch guard's interface, and the names and commands that it relies on. Before a link may
// carry a command, it must set its name and read the node's layout record. See
// docs/layout-record.md.

import { ErrorReply, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';

/** The key of the layout record, which is the only key that Keelway stores for itself. */
export const RECORD_KEY = '__keelway__:layout';
/**
 * In a cluster a key can live on only one shard, so each master keeps the layout record in a
 * function library of this name instead.
 */
export const RECORD_LIBRARY = 'keelway_layout';
/**
 * The channel for the messages that Keelway publishes into the replication stream. Every release
 * hides it from subscribers.
 */
export const WAIT_CHANNEL = '__keelway__:wait';
/** The prefix of the channels that backlog readers use. Each reader has a channel of its own. */
export const BACKLOG_CHANNELS = '__keelway__:backlog:';
/** The name of a link whose process cannot follow a layout record. */
export const UNFOLLOWING_NAME = 'keelway';

export const LINK_USES = ['data', 'mover', 'probe', 'feed'] as const;
export type LinkUse = (typeof LINK_USES)[number];

export interface EpochGuard {
  /**
   * Returns the name that a link must have. It changes with the layout that this process follows.
   */
  nameFor(use: LinkUse): string;
  /**
   * Checks the node's layout record, which is empty if the node has none. Returns the reason why
   * the link may not be used, or null if it may.
   */
  checkRecord(record: string): string | null;
  /**
   * Set while the proxy is starting, and must still compare its layout with those of running
   * proxies.
   */
  readonly peerCheck?: PeerCheck | null;
}

/**
 * Checks a master's CLIENT LIST, which is null if the proxy may not read it. Returns the reason why
 * the proxy may not serve yet, or null if it may.
 */
export type PeerCheck = (clientList: string | null) => string | null;

/**
 * Returns the command that reads the layout record. It avoids GET, so that the node's statistics
 * for GET count only the clients' commands.
 */
export function readRecordCommand(isCluster = false): Word[] {
  return isCluster
    ? ['FUNCTION', 'LIST', 'LIBRARYNAME', RECORD_LIBRARY, 'WITHCODE']
    : ['GETRANGE', RECORD_KEY, 0, -1];
}

/**
 * Extracts the record from the reply to `readRecordCommand`. Returns an empty string if the node has
 * no record, and null if the record may not be read.
 */
export function recordIn(reply: Reply): string | null {
  // A key of another type counts as no record, and will be overwritten by one. A node without
  // FUNCTION has no record either.
  if (reply instanceof ErrorReply)
    return /^(WRONGTYPE|ERR unknown command .FUNCTION)/.test(reply.message) ? '' : null;
  const code = Array.isArray(reply) && Array.isArray(reply[0]) ? reply[0].at(-1) : null;
  if (typeof code === 'string') return /\n-- ([^\n]*)/.exec(code)?.[1] ?? '';
  return typeof reply === 'string' ? reply : '';
}

/** The one objection of `checkRecord` that passes by itself, once the proxy has adopted the new record. */
export const LAYOUT_HAS_CHANGED = 'the layout has changed';
