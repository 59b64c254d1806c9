// Decides whether each command of a lost link is resent, answered or failed. This file does no I/O.

import { INTEGER, ZERO } from '../../resp/bytes.js';
import { keyHashesOf, type Caller, type Request } from '../request.js';
import { presenceOf, type Evidence, type PendingCommand } from './write-presence.js';

/**
 * Returns true for a published message that no subscriber received, as happens on a master whose
 * subscribers have moved to its successor. Such a message can safely be sent again.
 */
export function reachedNobody(request: Request, reply: Buffer, start: number): boolean {
  return request.access === 'publish' && reply[start] === INTEGER && reply[start + 1] === ZERO;
}

export type ResendDecision =
  | 'send'
  /** The client gets the reply that was withheld. */
  | 'reply'
  | 'in-doubt'
  /**
   * The command did not run, and must not run now, because a later write of the same client has run
   * or may have run.
   */
  | 'overtaken';

/**
 * The writes of one client that ran or may have run. The client's earlier commands must not be
 * resent in a way that reorders them with these.
 */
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

/**
 * Returns a decision for each of one lost link's commands, which must be in the order they were
 * sent.
 */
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
      // If it ran now, the read could see a write that its client sent after it.
      if (later?.overlap(request)) decisions[n] = kind === 'answered' ? 'reply' : 'overtaken';
      else decisions[n] = 'send';
      continue;
    }
    const presence = presenceOf(pending, evidence);
    // A write that left no trace may have run and changed nothing. It can be repeated only if no
    // later write of its client may have run.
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
