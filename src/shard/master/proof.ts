// Works out whether a write that a lost link left behind has run on the present master. No I/O.

import { Loan } from '../lane.js';
import type { Greeting } from '../link/greeting.js';
import { keyHashesOf, type Request } from '../request.js';
import type { StreamWindow } from './stream-window.js';

/** Where a command stands in its master's history. */
export interface Position {
  /** The master had reached this offset before it could have run the command, or the header. */
  readonly floor: number;
  /** The number of the header that went ahead of it; 0 if none can be relied on. */
  readonly batch: number;
}

/** What is known of a command whose client has not been answered. */
export type Leftover =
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
export type Survival =
  /** The same node, or the same stream: all that the link ran is here, and it can run no more. */
  | { readonly kind: 'all'; readonly upTo: number | null }
  /** A node that followed that stream up to here. */
  | { readonly kind: 'part'; readonly upTo: number }
  | { readonly kind: 'unknown'; readonly upTo: null };

export const UNKNOWN: Survival = { kind: 'unknown', upTo: null };

export interface Evidence {
  readonly survival: Survival;
  /** The link's node is gone, and with it whatever its commands did that was not replicated. */
  readonly isOtherProcess: boolean;
  /** The id in the link's batch headers, or null if the node may have refused one of them. */
  readonly linkId: string | null;
  window: StreamWindow | null;
}

export const NO_EVIDENCE: Readonly<Evidence> = {
  survival: UNKNOWN,
  isOtherProcess: false,
  linkId: null,
  window: null,
};

export interface LinkPast {
  readonly greeting: Greeting;
  /** The link answered everything, refused nothing, and its node has been master ever since. */
  readonly endedCleanly: boolean;
}

export function survivalOf(past: LinkPast, master: Greeting, isFenced: boolean): Survival {
  const id = past.greeting.replication?.id;
  const now = master.replication;
  const isSameProcess = master.runId !== null && master.runId === past.greeting.runId;
  // Until the old link is killed on its node, bytes that it sent may yet arrive there.
  const isSealed = isFenced || (master.runId !== null && !isSameProcess);
  if (now !== null && now.id === id) {
    return { kind: 'all', upTo: isSealed && now.backlog !== null ? now.offset : null };
  }
  if (now !== null && now.formerId === id && isSealed)
    return { kind: 'part', upTo: now.divergedAt };
  if (past.endedCleanly && master.runId === past.greeting.runId) return { kind: 'all', upTo: null };
  return UNKNOWN;
}

/**
 * `absent`: the present master's history ends before the write. `traceless`: the write changed nothing
 * in that history, but it may have run there and found nothing to do.
 */
export type Presence = 'present' | 'absent' | 'traceless' | 'unknown';

/**
 * Whether the stream shows all that this write can have done to the present master. On the node that
 * ran it, a write may have done more: sent a message, or made a change that is not replicated. A
 * blocking pop is the exception, since it does nothing until it takes an element.
 */
function isFullyReplicated({ access, caller: { lane } }: Request, evidence: Evidence): boolean {
  return (
    evidence.isOtherProcess || (access === 'write' && lane instanceof Loan && lane.blocksMs > 0)
  );
}

export function presenceOf(leftover: Leftover, evidence: Evidence): Presence {
  if (leftover.kind !== 'answered' && leftover.kind !== 'unanswered') return 'absent';
  const { survival, linkId } = evidence;
  const { request, floor, batch } = leftover;
  if (leftover.kind === 'answered') {
    if (survival.kind === 'all') return 'present';
    if (survival.kind === 'part' && leftover.offset <= survival.upTo) return 'present';
  }
  if (survival.upTo === null) return 'unknown';
  const hasHeader = linkId !== null && batch > 0;
  const isVisible = isFullyReplicated(request, evidence);
  if (survival.upTo <= floor && (hasHeader || isVisible)) return 'absent';

  const { window } = evidence;
  if (window === null || window.from > floor) return 'unknown';
  if (hasHeader && (window.lastBatch.get(linkId) ?? 0) < batch) return 'absent';
  // The batch may have been cut short, or had no header, as in a cluster.
  if (!isVisible || request.access !== 'write') return 'unknown';
  const isNamed = keyHashesOf(request)?.some((hash) => (window.lastSeen.get(hash) ?? 0) > floor);
  return isNamed === false ? 'traceless' : 'unknown';
}

/** The offset from which the stream could decide more of these writes, or null. */
export function windowWanted(leftovers: readonly Leftover[], evidence: Evidence): number | null {
  const { upTo } = evidence.survival;
  // A write that even an empty stretch would not clear is not worth the reading.
  const empty: StreamWindow = { from: 0, lastBatch: new Map(), lastSeen: new Map() };
  const [without, atBest] = [null, empty].map((window) => ({ ...evidence, window }));
  let from = Infinity;
  for (const leftover of upTo === null ? [] : leftovers) {
    if (!('floor' in leftover) || !leftover.request.isWrite) continue;
    if (presenceOf(leftover, without!) === presenceOf(leftover, atBest!)) continue;
    from = Math.min(from, leftover.floor);
  }
  return from === Infinity ? null : from;
}
