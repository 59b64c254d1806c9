// Decodes one whole reply frame, for the few replies that the proxy itself must read.

import * as Byte from './bytes.js';

export class ErrorReply {
  constructor(readonly message: string) {}

  /** The error code, which is the first word of the message, such as `NOAUTH`. */
  get code(): string {
    return this.message.split(' ', 1)[0]!;
  }
}

/**
 * A decoded reply. RESP3 values take their RESP2 shapes: a map becomes a flat array, and a double
 * becomes a string.
 */
export type Reply = string | number | null | ErrorReply | Reply[];

/** Decodes the frame at `start`, which must be a whole frame that a ReplyScanner has accepted. */
export function decodeReply(bytes: Buffer, start = 0, maxDepth = 1000): Reply {
  let at = start;
  let depth = 0;

  function text(length: number): string {
    at += length + 2;
    return bytes.toString('utf8', at - length - 2, at - 2);
  }

  function list(length: number): Reply[] {
    if (++depth > maxDepth)
      throw new Byte.ProtocolError('a reply nests deeper than limits.replyDepth');
    const values = Array.from({ length }, value);
    depth--;
    return values;
  }

  function value(): Reply {
    const type = bytes[at++];
    const line = text(bytes.indexOf(Byte.LF, at) - 1 - at);
    switch (type) {
      case Byte.ERROR:
        return new ErrorReply(line);
      case Byte.BULK_ERROR:
        return new ErrorReply(text(Number(line)));
      case Byte.INTEGER:
        return Number(line);
      case Byte.BOOLEAN:
        return line === 't' ? 1 : 0;
      case Byte.NULL:
        return null;
      case Byte.BULK:
        return line === '-1' ? null : text(Number(line));
      case Byte.VERBATIM:
        return text(Number(line)).slice('txt:'.length);
      case Byte.ARRAY:
      case Byte.SET:
      case Byte.PUSH:
        return line === '-1' ? null : list(Number(line));
      case Byte.MAP:
        return list(2 * Number(line));
      case Byte.ATTRIBUTE:
        list(2 * Number(line));
        return value();
      default:
        return line;
    }
  }

  return value();
}

/** Turns a flat array of names and values into a map. Any other reply gives an empty map. */
export function fieldsOf(reply: unknown): Map<string, unknown> {
  const fields = new Map<string, unknown>();
  if (!Array.isArray(reply)) return fields;
  for (let n = 0; n + 1 < reply.length; n += 2) fields.set(String(reply[n]), reply[n + 1]);
  return fields;
}

/** Parses the `name:value` lines of an INFO reply. */
export function infoFieldsOf(text: string): Map<string, string> {
  const fields = new Map<string, string>();
  for (const line of text.split('\r\n')) {
    const colon = line.indexOf(':');
    if (colon > 0) fields.set(line.slice(0, colon), line.slice(colon + 1));
  }
  return fields;
}
