// Works out whether a write from a lost link has taken effect on the current master. This file does
// no I/O.

import { DedicatedLink } from '../link/link-profile.js';
import type { Handshake } from '../link/handshake.js';
import { keyHashesOf, type Request } from '../request.js';
import type { BacklogIndex } from './backlog-index.js';

/** Where a command lies in its master's replication history. */
export interface Position {
  /**
   * An offset that the master had reached before it could have run the command or its batch header.
   */
  readonly offsetBefore: number;
  /**
   * The number of the batch header that went ahead of the command, or 0 if none can be relied on.
   */
  readonly batch: number;
}

/** What is known about a command whose client has not had a reply. */
export type PendingCommand =
  | { readonly kind: 'unsent' | 'refused'; readonly request: Request }
  | ({ readonly kind: 'unanswered'; readonly request: Request } & Position)
  /** The command ran at or before `offset`, and its reply was withheld. */
  | ({
      readonly kind: 'answered';
      readonly request: Request;
      readonly offset: number;
      readonly reply: Buffer;
      readonly hasSurvivedFailover?: boolean;
    } & Position);

/** How much the current master has of the replication history that a lost link wrote to. */
export type SurvivingHistory =
  /**
   * The master is the same node, or continues the same stream, so it has everything that the link
   * ran. `upTo` is an offset after which the link can have run nothing, or null if none is known.
   */
  | { readonly kind: 'all'; readonly upTo: number | null }
  /** The master is a former replica, which followed that stream as far as `upTo`. */
  | { readonly kind: 'part'; readonly upTo: number }
  | { readonly kind: 'unknown'; readonly upTo: null };

export const UNKNOWN: SurvivingHistory = { kind: 'unknown', upTo: null };

export interface Evidence {
  readonly survival: SurvivingHistory;
  /**
   * True if the master is not the process that the link was connected to. Whatever the link's
   * commands did that was not replicated is then gone.
   */
  readonly isOtherProcess: boolean;
  /** The id in the link's batch headers, or null if the node may have refused one of them. */
  readonly linkId: string | null;
  backlogIndex: BacklogIndex | null;
}

export const NO_EVIDENCE: Readonly<Evidence> = {
  survival: UNKNOWN,
  isOtherProcess: false,
  linkId: null,
  backlogIndex: null,
};

export interface LinkPast {
  readonly handshake: Handshake;
  /**
   * True if the link answered every command and refused none, and its node has been master ever
   * since.
   */
  readonly endedCleanly: boolean;
}

export function survivalOf(
  past: LinkPast,
  master: Handshake,
  wasKilled: boolean,
): SurvivingHistory {
  const id = past.handshake.replication?.id;
  const now = master.replication;
  const isSameProcess = master.runId !== null && master.runId === past.handshake.runId;
  // Until the old link is killed on its node, bytes that were sent on it may still arrive there.
  const isLinkDead = wasKilled || (master.runId !== null && !isSameProcess);
  if (now !== null && now.id === id) {
    return { kind: 'all', upTo: isLinkDead && now.backlog !== null ? now.offset : null };
  }
  if (now !== null && now.formerId === id && isLinkDead)
    return { kind: 'part', upTo: now.divergedAt };
  if (past.endedCleanly && master.runId === past.handshake.runId)
    return { kind: 'all', upTo: null };
  return UNKNOWN;
}

/**
 * `absent` means that the write is not in the current master's history. `traceless` means that the
 * write changed nothing in that history, though it may have run there and found nothing to do.
 */
export type WritePresence = 'present' | 'absent' | 'traceless' | 'unknown';

/**
 * Returns true if the replication stream shows everything that this write can have done to the
 * current master. On the node that ran it, a write may have done more, such as sending a message or
 * making a change that is not replicated. A blocking pop is the exception, since it does nothing
 * until it takes an element.
 */
function isFullyReplicated({ access, caller: { profile } }: Request, evidence: Evidence): boolean {
  return (
    evidence.isOtherProcess ||
    (access === 'write' && profile instanceof DedicatedLink && profile.blocksMs > 0)
  );
}

export function presenceOf(pending: PendingCommand, evidence: Evidence): WritePresence {
  if (pending.kind !== 'answered' && pending.kind !== 'unanswered') return 'absent';
  const { survival, linkId } = evidence;
  const { request, offsetBefore, batch } = pending;
  if (pending.kind === 'answered') {
    if (survival.kind === 'all') return 'present';
    if (survival.kind === 'part' && pending.offset <= survival.upTo) return 'present';
  }
  if (survival.upTo === null) return 'unknown';
  const hasHeader = linkId !== null && batch > 0;
  const isVisible = isFullyReplicated(request, evidence);
  if (survival.upTo <= offsetBefore && (hasHeader || isVisible)) return 'absent';

  const { backlogIndex } = evidence;
  if (backlogIndex === null || backlogIndex.from > offsetBefore) return 'unknown';
  if (hasHeader && (backlogIndex.lastBatch.get(linkId) ?? 0) < batch) return 'absent';
  // The header has not settled it: the batch may have been cut short, or have had no header, as in
  // a cluster. What is left is to search the stream for the write's keys.
  if (!isVisible || request.access !== 'write') return 'unknown';
  const isNamed = keyHashesOf(request)?.some(
    (hash) => (backlogIndex.lastSeen.get(hash) ?? 0) > offsetBefore,
  );
  return isNamed === false ? 'traceless' : 'unknown';
}

/**
 * Returns the offset from which reading the backlog could decide more of these writes, or null if
 * reading it would not help.
 */
export function backlogStartWanted(
  pendingCommands: readonly PendingCommand[],
  evidence: Evidence,
): number | null {
  const { upTo } = evidence.survival;
  // The backlog is not worth reading for a write that even an empty range would leave undecided.
  const empty: BacklogIndex = { from: 0, lastBatch: new Map(), lastSeen: new Map() };
  const [without, atBest] = [null, empty].map((backlogIndex) => ({ ...evidence, backlogIndex }));
  let from = Infinity;
  for (const pending of upTo === null ? [] : pendingCommands) {
    if (!('offsetBefore' in pending) || !pending.request.isWrite) continue;
    if (presenceOf(pending, without!) === presenceOf(pending, atBest!)) continue;
    from = Math.min(from, pending.offsetBefore);
  }
  return from === Infinity ? null : from;
}
