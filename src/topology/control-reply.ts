// Parses the RESP2 replies of control connections with redis-parser, and limits how deep they nest.

import RedisParser from 'redis-parser';
import { ProtocolError } from '../resp/bytes.js';
import { ErrorReply, type Reply } from '../resp/decode.js';

const MAX_DEPTH = 1000;
const TOO_DEEP = 'a reply nests deeper than limits.replyDepth';

/** `frame` must be one whole reply. Throws a ProtocolError if it is not valid RESP2. */
export function parseControlReply(frame: Buffer): Reply {
  const values: unknown[] = [];
  const parser = new RedisParser({
    returnReply: (value: unknown) => values.push(value),
    returnError: (error) => values.push(error),
    returnFatalError: ({ offset }) => {
      throw new ProtocolError(`unexpected byte 0x${frame[offset - 1]?.toString(16)} in a reply`);
    },
  });
  try {
    parser.execute(frame);
  } catch (error) {
    throw failureOfParser(error as Error);
  }
  if (values.length !== 1) throw new ProtocolError('a reply has a malformed line ending');
  return toReply(values[0]);
}

/** redis-parser and ioredis recurse into lists, so one that is far too deep overflows the stack. */
export function failureOfParser(error: Error): Error {
  return error instanceof RangeError ? new ProtocolError(TOO_DEEP) : error;
}

/** Turns a value from redis-parser or ioredis into a Reply. Both give error replies as Errors. */
export function toReply(value: unknown, depth = 0): Reply {
  if (value instanceof Error) return new ErrorReply(value.message);
  if (!Array.isArray(value)) return value as string | number | null;
  if (depth === MAX_DEPTH) throw new ProtocolError(TOO_DEEP);
  return value.map((element) => toReply(element, depth + 1));
}
