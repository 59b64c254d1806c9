// Recognises the replies with which a node says that it is in no state to run a command.

import { ARRAY, ERROR, startsWith } from '../../resp/bytes.js';
import { endOfValue, firstElement } from '../../resp/reply-scanner.js';
import type { Request } from '../request.js';

const REFUSALS = ['-READONLY ', '-LOADING ', '-MASTERDOWN '].map((code) => Buffer.from(code));
const EXEC_ABORTED = Buffer.from('-EXECABORT ');
const REFUSAL_AT_EXEC =
  /^-EXECABORT Transaction discarded because of: (READONLY|LOADING|MASTERDOWN) /;
/** Before Redis 7, a refusal inside a script is wrapped in an ERR. */
const REFUSAL_IN_SCRIPT = /\b(READONLY|LOADING|MASTERDOWN) /;

export function isRefusal(bytes: Buffer, start: number, end: number): boolean {
  return bytes[start] === ERROR && REFUSALS.some((code) => startsWith(bytes, start, end, code));
}

function isErrorLike(pattern: RegExp, bytes: Buffer, start: number, end: number): boolean {
  if (bytes[start] !== ERROR) return false;
  return pattern.test(bytes.toString('latin1', start, Math.min(end, start + 512)));
}

/**
 * `refused`: the command did not run. `suspect`: a script's error reads like a refusal, but a
 * script can write and then return any text, so only the node's role can settle it.
 */
export function judgeReply(
  request: Request,
  bytes: Buffer,
  start: number,
  end: number,
  earlyError: Buffer,
): 'answered' | 'refused' | 'suspect' {
  const hasScript = request.access === 'opaque-write';
  if (request.preamble === 0) {
    if (hasScript)
      return isErrorLike(REFUSAL_IN_SCRIPT, bytes, start, end) ? 'suspect' : 'answered';
    return isRefusal(bytes, start, end) ? 'refused' : 'answered';
  }
  if (startsWith(bytes, start, end, EXEC_ABORTED)) {
    const wasRefused =
      isRefusal(earlyError, 0, earlyError.length) ||
      isErrorLike(REFUSAL_AT_EXEC, bytes, start, end);
    return wasRefused ? 'refused' : 'answered';
  }
  if (hasScript && bytes[start] === ARRAY) {
    for (let at = firstElement(bytes, start); at < end;) {
      const next = endOfValue(bytes, at, end);
      if (isErrorLike(REFUSAL_IN_SCRIPT, bytes, at, next)) return 'suspect';
      at = next;
    }
  }
  return 'answered';
}
