// Turns the RESP3 reply of a cacheable read into the reply that Redis gives in RESP2. It is right only
// for the commands in `cacheable-reads.ts`: other commands differ between the protocols in other ways.

import { copyBytes } from '../../io/copy-bytes.js';
import { ARRAY, DOUBLE, MAP, NULL, SET } from '../../resp/bytes.js';
import { writeAscii } from '../../resp/encode.js';
import { endOfValue, firstElement } from '../../resp/reply-scanner.js';

/** The bytes that are reserved for an array's header. */
const HEADER = 16;

const isAggregate = (type: number | undefined): boolean =>
  type === ARRAY || type === SET || type === MAP;

export function asResp2(reply: Buffer): Buffer {
  const isList = isAggregate(reply[0]);
  if (!isList && reply[0] !== NULL && reply[0] !== DOUBLE) return reply;

  // No value doubles in length: the worst is `,1`, which becomes a bulk string.
  const result = Buffer.allocUnsafe(HEADER + 2 * reply.length);
  let [count, to] = [0, HEADER];
  for (let at = 0; at < reply.length;) {
    const type = reply[at];
    // The only nested arrays are the pairs of WITHSCORES, which RESP2 gives as one flat list.
    if (isAggregate(type)) {
      at = firstElement(reply, at);
      continue;
    }
    const end = endOfValue(reply, at, reply.length);
    if (type === NULL) to = writeAscii('$-1\r\n', result, to);
    else if (type !== DOUBLE) to = copyBytes(reply, at, end, result, to);
    else to = copyBytes(reply, at + 1, end, result, writeAscii(`$${end - at - 3}\r\n`, result, to));
    at = end;
    count++;
  }
  const header = isList ? `*${count}\r\n` : '';
  writeAscii(header, result, HEADER - header.length);
  return result.subarray(HEADER - header.length, to);
}
