// Recognises the replies that a missing key gives.

import * as Byte from '../../resp/bytes.js';
import { endOfValue, firstElement } from '../../resp/reply-scanner.js';

const NO_SUCH_TYPE = Buffer.from('+none\r');
const NO_SUCH_TTL = Buffer.from(':-2\r');
const NO_SUCH_KEY = Buffer.from('-ERR no such key');

/**
 * Returns true for a reply that a missing key would give: nil, zero, an empty string or collection,
 * an array that contains a nil (as from MGET), `none`, -2 or "no such key".
 */
export function isMiss(bytes: Buffer, start: number, end: number): boolean {
  switch (bytes[start]) {
    case Byte.NULL:
      return true;
    case Byte.SIMPLE:
      return Byte.startsWith(bytes, start, end, NO_SUCH_TYPE);
    case Byte.ERROR:
      return Byte.startsWith(bytes, start, end, NO_SUCH_KEY);
    case Byte.INTEGER:
      return bytes[start + 1] === Byte.ZERO || Byte.startsWith(bytes, start, end, NO_SUCH_TTL);
    case Byte.BULK:
    case Byte.MAP:
    case Byte.SET:
      return bytes[start + 1] === Byte.ZERO || bytes[start + 1] === Byte.MINUS;
    case Byte.ARRAY:
      if (bytes[start + 1] === Byte.ZERO || bytes[start + 1] === Byte.MINUS) return true;
      for (let at = firstElement(bytes, start); at < end; at = endOfValue(bytes, at, end)) {
        if (Byte.isNil(bytes, at)) return true;
      }
      return false;
    default:
      return false;
  }
}

/**
 * A more cautious `isMiss`. It also counts any negative integer (as from BITPOS), an array that
 * starts with a zero (as from SMISMEMBER), and any error.
 */
export function mayBeMiss(bytes: Buffer, start: number, end: number): boolean {
  const at = bytes[start] === Byte.ARRAY ? firstElement(bytes, start) : start;
  const isLow = bytes[at + 1] === Byte.ZERO || bytes[at + 1] === Byte.MINUS;
  return (
    isMiss(bytes, start, end) || bytes[at] === Byte.ERROR || (bytes[at] === Byte.INTEGER && isLow)
  );
}
