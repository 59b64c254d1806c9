// Decides what becomes of the commands that a lost link left behind. No I/O.

import { INTEGER, ZERO } from '../../resp/bytes.js';
import { keyHashesOf, type Caller, type Request } from '../request.js';
import { presenceOf, type Evidence, type Leftover } from './proof.js';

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
export function judge(leftovers: readonly Leftover[], evidence: Evidence): Verdict[] {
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
    const presence = presenceOf(leftover, evidence);
    // A write that found nothing to do can be repeated only if nothing of its client has followed it.
    if (presence === 'absent' || (presence === 'traceless' && later === undefined)) {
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
