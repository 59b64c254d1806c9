// Decides what becomes of the commands that a lost link left behind. No I/O.

import { INTEGER, ZERO } from '../../resp/bytes.js';
import type { Greeting } from '../link/greeting.js';
import { keyHashesOf, type Caller, type Request } from '../request.js';

/** What is known of a command whose client has not been answered. */
export type Leftover =
  | { readonly kind: 'unsent' | 'refused'; readonly request: Request }
  /** The master had reached `floor` before it could have run the command. */
  | { readonly kind: 'unanswered'; readonly request: Request; readonly floor: number }
  /** It ran between `floor` and `offset`, and its reply was kept back. */
  | {
      readonly kind: 'answered';
      readonly request: Request;
      readonly floor: number;
      readonly offset: number;
      readonly reply: Buffer;
    };

/** What the present master holds of the history that a lost link wrote to. */
export type Survival =
  /** The same node, or the same stream: all that the link ran is here, and it can run no more. */
  | { readonly kind: 'all'; readonly upTo: number | null }
  /** Another node, which followed that stream up to here. */
  | { readonly kind: 'part'; readonly upTo: number }
  | { readonly kind: 'unknown'; readonly upTo: null };

export const UNKNOWN: Survival = { kind: 'unknown', upTo: null };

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

/** A stretch of the replication stream: for each word in it, by hash, where it last occurs. */
export interface StreamWindow {
  readonly from: number;
  readonly lastSeen: ReadonlyMap<number, number>;
}

/** Whether the write's effect is on the present master. */
export function presenceOf(
  leftover: Leftover,
  survival: Survival,
  window: StreamWindow | null,
): 'present' | 'absent' | 'unknown' {
  if (leftover.kind !== 'answered' && leftover.kind !== 'unanswered') return 'absent';
  const { request, floor } = leftover;
  if (leftover.kind === 'answered') {
    if (survival.kind === 'all') return 'present';
    if (survival.kind === 'part' && leftover.offset <= survival.upTo) return 'present';
  }
  if (survival.upTo === null) return 'unknown';
  if (survival.upTo <= floor) return 'absent';
  // Others wrote in between. A write that changed a key would have named it in the stream.
  if (window === null || window.from > floor || request.access !== 'write') return 'unknown';
  const isNamed = keyHashesOf(request)?.some((hash) => (window.lastSeen.get(hash) ?? 0) > floor);
  return isNamed === false ? 'absent' : 'unknown';
}

/** The offset from which the stream could decide more of these writes, or null. */
export function windowWanted(leftovers: readonly Leftover[], survival: Survival): number | null {
  if (survival.upTo === null) return null;
  let from = Infinity;
  for (const leftover of leftovers) {
    if (!('floor' in leftover) || leftover.request.access !== 'write') continue;
    if (presenceOf(leftover, survival, null) === 'unknown') from = Math.min(from, leftover.floor);
  }
  return from === Infinity ? null : from;
}

/** A message that reached nobody, as on a master whose subscribers have moved on, can be sent again. */
export function isUnheard(request: Request, reply: Buffer, start: number): boolean {
  return request.access === 'publish' && reply[start] === INTEGER && reply[start + 1] === ZERO;
}

export type Verdict =
  | 'send'
  /** The kept reply stands. */
  | 'reply'
  | 'in-doubt'
  /** It did not run, and cannot now: a later write of the same client has, or may have. */
  | 'overtaken';

/** One client's writes that ran or may have, and that no earlier command may now follow. */
class LaterWrites {
  isAnyPresent = false;
  private isAnyKey = false;
  private readonly hashes = new Set<number>();

  add(write: Request): void {
    const hashes = keyHashesOf(write);
    if (hashes === null) this.isAnyKey = true;
    else for (const hash of hashes) this.hashes.add(hash);
  }

  overlap(request: Request): boolean {
    return this.isAnyKey || (keyHashesOf(request)?.some((hash) => this.hashes.has(hash)) ?? true);
  }
}

/** A verdict for each of one link's leftovers, which are in the order they were sent. */
export function judge(
  leftovers: readonly Leftover[],
  survival: Survival,
  window: StreamWindow | null,
): Verdict[] {
  const verdicts = new Array<Verdict>(leftovers.length);
  const laterByCaller = new Map<Caller, LaterWrites>();
  for (let n = leftovers.length - 1; n >= 0; n--) {
    const leftover = leftovers[n]!;
    const { request, kind } = leftover;
    let later = laterByCaller.get(request.caller);
    if (request.access === 'publish') {
      const wasHeard = leftover.kind === 'answered' && !isUnheard(request, leftover.reply, 0);
      verdicts[n] = wasHeard ? 'reply' : kind === 'unanswered' ? 'in-doubt' : 'send';
      continue;
    }
    if (!request.isWrite) {
      // Run now, the read could see a write that its client sent after it.
      if (later?.overlap(request)) verdicts[n] = kind === 'answered' ? 'reply' : 'overtaken';
      else verdicts[n] = 'send';
      continue;
    }
    const presence = presenceOf(leftover, survival, window);
    if (presence === 'absent') {
      const isOvertaken =
        later !== undefined && (kind === 'refused' || later.isAnyPresent || later.overlap(request));
      verdicts[n] = isOvertaken ? 'overtaken' : 'send';
      continue;
    }
    verdicts[n] = presence === 'present' ? 'reply' : 'in-doubt';
    if (later === undefined) laterByCaller.set(request.caller, (later = new LaterWrites()));
    later.add(request);
    later.isAnyPresent ||= presence === 'present';
  }
  return verdicts;
}
