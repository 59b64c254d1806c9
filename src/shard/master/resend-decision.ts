// Decides what becomes of the commands that a lost link left behind. No I/O.

import { INTEGER, ZERO } from '../../resp/bytes.js';
import { keyHashesOf, type Caller, type Request } from '../request.js';
import { presenceOf, type Evidence, type PendingCommand } from './write-presence.js';

/** A message that reached nobody, as on a master whose subscribers have moved on, can be sent again. */
export function reachedNobody(request: Request, reply: Buffer, start: number): boolean {
  return request.access === 'publish' && reply[start] === INTEGER && reply[start + 1] === ZERO;
}

export type ResendDecision =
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
export function decideResends(
  pendingCommands: readonly PendingCommand[],
  evidence: Evidence,
): ResendDecision[] {
  const decisions = new Array<ResendDecision>(pendingCommands.length);
  const laterByCaller = new Map<Caller, LaterWrites>();
  for (let n = pendingCommands.length - 1; n >= 0; n--) {
    const pending = pendingCommands[n]!;
    const { request, kind } = pending;
    let later = laterByCaller.get(request.caller);
    if (request.access === 'publish') {
      const wasHeard = pending.kind === 'answered' && !reachedNobody(request, pending.reply, 0);
      decisions[n] = wasHeard ? 'reply' : kind === 'unanswered' ? 'in-doubt' : 'send';
      continue;
    }
    if (!request.isWrite) {
      // Run now, the read could see a write that its client sent after it.
      if (later?.overlap(request)) decisions[n] = kind === 'answered' ? 'reply' : 'overtaken';
      else decisions[n] = 'send';
      continue;
    }
    const presence = presenceOf(pending, evidence);
    // A write that found nothing to do can be repeated only if nothing of its client has followed it.
    if (presence === 'absent' || (presence === 'traceless' && later === undefined)) {
      const isOvertaken =
        later !== undefined && (kind === 'refused' || later.isAnyPresent || later.overlap(request));
      decisions[n] = isOvertaken ? 'overtaken' : 'send';
      continue;
    }
    decisions[n] = presence === 'present' ? 'reply' : 'in-doubt';
    if (later === undefined) laterByCaller.set(request.caller, (later = new LaterWrites()));
    later.add(request);
    later.isAnyPresent ||= presence === 'present';
  }
  return decisions;
}
