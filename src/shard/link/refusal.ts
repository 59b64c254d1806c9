// Recognises the errors with which a node says that its role or state keeps it from running a
// command.

import { ARRAY, ERROR, startsWith } from '../../resp/bytes.js';
import { endOfValue, firstElement } from '../../resp/reply-scanner.js';
import { abortedBy } from '../errors.js';
import { ANY_KEY, type Request } from '../request.js';

const REFUSALS = [
  '-READONLY ',
  '-LOADING ',
  '-MASTERDOWN ',
  // Blocked commands get the next three errors from a master that has been demoted.
  '-UNBLOCKED force ',
  '-ERR WAIT cannot be used with replica',
  '-ERR WAITAOF cannot be used with replica',
].map((code) => Buffer.from(code));
const EXEC_ABORTED = Buffer.from('-EXECABORT ');
const REFUSAL_AT_EXEC =
  /^-EXECABORT Transaction discarded because of: (READONLY|LOADING|MASTERDOWN) /;

/**
 * These patterns match only the server's own messages. They are not anchored, because before Redis
 * 7 a script's error wraps the message in an ERR.
 */
const REPLICA_WORDS = /READONLY (You can't write against|Can not run script)|MASTERDOWN Link with/;
const LOADING_WORDS = /LOADING \w+ is loading/;

/**
 * `refused` means that the command did not run. A `Claim` is a script's error that reads like a
 * refusal. A script can write and then return any text, so a claim counts only once the node is
 * found to be in the claimed state.
 */
export type ReplyKind = 'answered' | 'refused' | Claim;
export type Claim = 'claims-replica' | 'claims-loading';

export function isRefusal(bytes: Buffer, start: number, end: number): boolean {
  return bytes[start] === ERROR && REFUSALS.some((code) => startsWith(bytes, start, end, code));
}

function errorText(bytes: Buffer, start: number, end: number): string {
  return bytes[start] === ERROR ? bytes.toString('latin1', start, Math.min(end, start + 512)) : '';
}

function claimIn(bytes: Buffer, start: number, end: number): Claim | null {
  const text = errorText(bytes, start, end);
  if (REPLICA_WORDS.test(text)) return 'claims-replica';
  return LOADING_WORDS.test(text) ? 'claims-loading' : null;
}

export function classifyReply(
  request: Request,
  bytes: Buffer,
  start: number,
  end: number,
  earlyError: Buffer,
): ReplyKind {
  const hasScript = request.access === 'opaque-write' || request.keyHash === ANY_KEY;
  if (request.skippedReplies === 0) {
    if (hasScript) return claimIn(bytes, start, end) ?? 'answered';
    return isRefusal(bytes, start, end) ? 'refused' : 'answered';
  }
  if (startsWith(bytes, start, end, EXEC_ABORTED)) {
    const wasRefused =
      isRefusal(earlyError, 0, earlyError.length) ||
      REFUSAL_AT_EXEC.test(errorText(bytes, start, end));
    return wasRefused ? 'refused' : 'answered';
  }
  if (hasScript && bytes[start] === ARRAY) {
    for (let at = firstElement(bytes, start); at < end;) {
      const next = endOfValue(bytes, at, end);
      // Only `claims-replica` is possible here, because a node that is loading refuses EXEC itself.
      if (claimIn(bytes, at, next) === 'claims-replica') return 'claims-replica';
      at = next;
    }
  }
  return 'answered';
}

/**
 * Returns an EXECABORT that includes the node's reason for it, or null if the reply needs no
 * change. The proxy has already told the client QUEUED, so the reason can only come with the reply
 * to EXEC.
 */
export function explainedAbort(
  bytes: Buffer,
  start: number,
  end: number,
  earlyError: Buffer,
): Buffer | null {
  const isUnexplained = earlyError.length > 0 && startsWith(bytes, start, end, EXEC_ABORTED);
  return isUnexplained ? abortedBy(earlyError) : null;
}
