// Works out whether a write that a lost link left behind has run on the present master. No I/O.

import { DedicatedLink } from '../link/link-profile.js';
import type { Handshake } from '../link/handshake.js';
import { keyHashesOf, type Request } from '../request.js';
import type { BacklogIndex } from './backlog-index.js';

/** Where a command stands in its master's history. */
export interface Position {
  /** The master had reached this offset before it could have run the command, or the header. */
  readonly offsetBefore: number;
  /** The number of the header that went ahead of it; 0 if none can be relied on. */
  readonly batch: number;
}

/** What is known of a command whose client has not been answered. */
export type PendingCommand =
  | { readonly kind: 'unsent' | 'refused'; readonly request: Request }
  | ({ readonly kind: 'unanswered'; readonly request: Request } & Position)
  /** It ran at or before `offset`, and its reply was kept back. */
  | ({
      readonly kind: 'answered';
      readonly request: Request;
      readonly offset: number;
      readonly reply: Buffer;
      readonly hasSurvivedFailover?: boolean;
    } & Position);

/** What the present master holds of the history that a lost link wrote to. */
export type SurvivingHistory =
  /** The same node, or the same stream: all that the link ran is here, and it can run no more. */
  | { readonly kind: 'all'; readonly upTo: number | null }
  /** A node that followed that stream up to here. */
  | { readonly kind: 'part'; readonly upTo: number }
  | { readonly kind: 'unknown'; readonly upTo: null };

export const UNKNOWN: SurvivingHistory = { kind: 'unknown', upTo: null };

export interface Evidence {
  readonly survival: SurvivingHistory;
  /** The link's node is gone, and with it whatever its commands did that was not replicated. */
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
  /** The link answered everything, refused nothing, and its node has been master ever since. */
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
  // Until the old link is killed on its node, bytes that it sent may yet arrive there.
  const isSealed = wasKilled || (master.runId !== null && !isSameProcess);
  if (now !== null && now.id === id) {
    return { kind: 'all', upTo: isSealed && now.backlog !== null ? now.offset : null };
  }
  if (now !== null && now.formerId === id && isSealed)
    return { kind: 'part', upTo: now.divergedAt };
  if (past.endedCleanly && master.runId === past.handshake.runId)
    return { kind: 'all', upTo: null };
  return UNKNOWN;
}

/**
 * `absent`: the present master's history ends before the write. `traceless`: the write changed nothing
 * in that history, but it may have run there and found nothing to do.
 */
export type WritePresence = 'present' | 'absent' | 'traceless' | 'unknown';

/**
 * Whether the stream shows all that this write can have done to the present master. On the node that
 * ran it, a write may have done more: sent a message, or made a change that is not replicated. A
 * blocking pop is the exception, since it does nothing until it takes an element.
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
  // The batch may have been cut short, or had no header, as in a cluster.
  if (!isVisible || request.access !== 'write') return 'unknown';
  const isNamed = keyHashesOf(request)?.some(
    (hash) => (backlogIndex.lastSeen.get(hash) ?? 0) > offsetBefore,
  );
  return isNamed === false ? 'traceless' : 'unknown';
}

/** The offset from which the stream could decide more of these writes, or null. */
export function backlogStartWanted(
  pendingCommands: readonly PendingCommand[],
  evidence: Evidence,
): number | null {
  const { upTo } = evidence.survival;
  // A write that even an empty stretch would not clear is not worth the reading.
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
