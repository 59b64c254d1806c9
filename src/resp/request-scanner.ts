// Finds requests, and the edges of their arguments, in the bytes that a client sends.
//
// Frames go to Redis unchanged on a shared link, so nothing may pass here that Redis would call a
// protocol error: it would close the link under every other client.

import { allocateFrame, READ_SIZE } from '../io/buffers.js';
import { Args } from './args.js';
import { ARRAY, BULK, CR, LF, NO_BYTES, ProtocolError, ZERO } from './bytes.js';
import { command } from './encode.js';
import { splitInline } from './inline.js';

export interface RequestLimits {
  readonly requestBytes: number;
  readonly argumentBytes: number;
  readonly arguments: number;
  readonly inlineBytes: number;
}

/** Redis's own. */
export const DEFAULT_LIMITS: RequestLimits = {
  requestBytes: 1024 * 1024 * 1024,
  argumentBytes: 512 * 1024 * 1024,
  arguments: 2 ** 31 - 1,
  inlineBytes: 64 * 1024,
};
export const LIMITS_BEFORE_AUTH: RequestLimits = {
  requestBytes: 256 * 1024,
  argumentBytes: 16 * 1024,
  arguments: 10,
  inlineBytes: 16 * 1024,
};

/** Of a header such as `$12`. */
const MAX_LINE = 64 * 1024;
const INCOMPLETE = -1;
/** An edge list longer than this is dropped after use, so one huge request is not kept for ever. */
const KEPT_EDGES = 2048;
/** The most that a large buffer exceeds its contents by. */
const BELIEF = 8;
const SHRUNK_ABOVE = 1024 * 1024;

export class RequestScanner {
  readonly args = new Args();
  /** May change between requests. */
  limits = DEFAULT_LIMITS;

  /** Unconsumed input is `bytes[start, end)`. Requests point into it, so it is only appended to. */
  private bytes: Buffer = NO_BYTES;
  private start = 0;
  private end = 0;

  // Progress through an incomplete frame, so that no argument is scanned twice.
  private scanned = 0;
  private expected = 0;
  private found = 0;
  /** Room for the frame up to the end of a long argument that is arriving, and for the rest of that read. */
  private declared = 0;

  /** Where the header that `readLength` last read ends. */
  private headerEnd = 0;

  get buffered(): number {
    return this.end - this.start;
  }

  get unread(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  /** Takes over `chunk`, which the caller must not change afterwards. Past `length` it is spare room. */
  feed(chunk: Buffer, length = chunk.length): void {
    if (this.start < this.end) return this.append(chunk, length);
    this.bytes = chunk;
    this.start = 0;
    this.end = length;
  }

  /** Points `args` at the next request, or returns false until more input comes. */
  next(): boolean {
    const { args } = this;
    if (this.found === 0 && args.edges.length > KEPT_EDGES) args.edges = [];
    while (this.start < this.end) {
      const isWhole = this.bytes[this.start] === ARRAY ? this.scanArray() : this.scanInline();
      if (!isWhole) return this.shrink();
      // Redis skips empty requests without a reply.
      if (args.count > 0) return true;
    }
    this.bytes = args.bytes = NO_BYTES;
    return false;
  }

  /** Lets go of input that will never be run. */
  discard(): void {
    this.bytes = NO_BYTES;
    this.start = this.end = this.scanned = this.found = this.declared = 0;
  }

  /** Copies the first `length` bytes behind those that are buffered. */
  append(bytes: Buffer, length: number): void {
    if (this.end + length > this.bytes.length) {
      const kept = this.end - this.start;
      const grown = allocateFrame(this.roomFor(kept + length));
      this.bytes.copy(grown, 0, this.start, this.end);
      this.bytes = grown;
      this.start = 0;
      this.end = kept;
    }
    this.end += bytes.copy(this.bytes, this.end, 0, length);
  }

  /** Growth by a factor keeps copying linear. A declared length is believed only in step with what has come. */
  private roomFor(bytes: number): number {
    if (this.declared === 0 || bytes <= READ_SIZE) return 2 * bytes;
    let room = this.declared;
    while (room > BELIEF * bytes) room /= BELIEF;
    return Math.ceil(Math.max(room, 1.25 * bytes));
  }

  /** A few bytes of the next request should not keep a large value's buffer alive. */
  private shrink(): false {
    if (this.bytes.length > SHRUNK_ABOVE && BELIEF * this.buffered < this.bytes.length) {
      this.bytes = Buffer.from(this.bytes.subarray(this.start, this.end));
      this.start = 0;
      this.end = this.bytes.length;
    }
    this.args.bytes = NO_BYTES;
    return false;
  }

  private scanArray(): boolean {
    const { bytes, start, end, args, limits } = this;
    let { expected, found } = this;
    let at = start + this.scanned;
    if (at === start) {
      expected = this.readLength(at, ARRAY, limits.arguments);
      if (expected === INCOMPLETE) return false;
      at = this.headerEnd;
    }
    const { edges } = args;
    for (; found < expected; found++) {
      const length = this.readLength(at, BULK, limits.argumentBytes);
      const from = this.headerEnd;
      if (length !== INCOMPLETE && from + length - start > limits.requestBytes) {
        throw new ProtocolError(
          `request is larger than limits.requestBytes (${limits.requestBytes})`,
        );
      }
      if (length === INCOMPLETE || from + length + 2 > end) {
        this.declared = length > READ_SIZE ? from + length - start + READ_SIZE : 0;
        this.scanned = at - start;
        this.expected = expected;
        this.found = found;
        return false;
      }
      at = from + length + 2;
      if (bytes[at - 2] !== CR || bytes[at - 1] !== LF) {
        throw new ProtocolError('invalid CRLF in request');
      }
      edges[2 * found] = from - start;
      edges[2 * found + 1] = from - start + length;
    }
    args.bytes = bytes;
    args.start = start;
    args.end = this.start = at;
    args.count = found;
    this.scanned = this.found = this.declared = 0;
    return true;
  }

  /** Reads a header such as `$12\r\n`. All but whole, plain ones are left to `readOddLength`. */
  private readLength(at: number, type: number, max: number): number {
    const { bytes, end } = this;
    let length = 0;
    let n = at + 1;
    for (; n < end; n++) {
      const digit = bytes[n]! - ZERO;
      if (digit < 0 || digit > 9) break;
      length = length * 10 + digit;
    }
    const isPlain =
      n + 1 < end &&
      bytes[at] === type &&
      bytes[n] === CR &&
      bytes[n + 1] === LF &&
      length <= max &&
      (n === at + 2 || (n > at + 2 && bytes[at + 1] !== ZERO));
    if (!isPlain) return this.readOddLength(at, type);
    this.headerEnd = n + 2;
    return length;
  }

  /** Waits for the whole line, as Redis does, and then fails in Redis's words. */
  private readOddLength(at: number, type: number): number {
    const line = this.bytes.subarray(at, Math.min(this.end, at + MAX_LINE + 2));
    const cr = line.indexOf(CR);
    if (cr === -1 || cr > MAX_LINE) {
      if (line.length <= MAX_LINE) return INCOMPLETE;
      throw new ProtocolError(`too big ${type === ARRAY ? 'mbulk' : 'bulk'} count string`);
    }
    if (cr + 1 === line.length) return INCOMPLETE;
    if (line[0] !== type) {
      throw new ProtocolError(`expected '$', got '${line.toString('latin1', 0, 1)}'`);
    }
    const text = line.toString('latin1', 1, cr + 2);
    if (type === ARRAY && /^-[1-9]\d{0,17}\r\n$/.test(text)) {
      this.headerEnd = at + cr + 2;
      return 0;
    }
    const usual = type === ARRAY ? DEFAULT_LIMITS.arguments : DEFAULT_LIMITS.argumentBytes;
    const isOverOwnLimit = /^[1-9]\d*\r\n$/.test(text) && parseInt(text) <= usual;
    const kind = type === ARRAY ? 'multibulk' : 'bulk';
    if (isOverOwnLimit && this.limits === LIMITS_BEFORE_AUTH) {
      throw new ProtocolError(`unauthenticated ${kind} length`);
    }
    const cause =
      isOverOwnLimit && type === ARRAY ? `: limits.arguments is ${this.limits.arguments}` : '';
    throw new ProtocolError(`invalid ${kind} length${cause}`);
  }

  /** Re-encodes an inline command as an array, so that nothing downstream knows of two forms. */
  private scanInline(): boolean {
    const { inlineBytes } = this.limits;
    const line = this.bytes.subarray(this.start, Math.min(this.end, this.start + inlineBytes + 1));
    const lf = line.indexOf(LF, this.scanned);
    if (lf === -1) {
      if (line.length > inlineBytes) throw new ProtocolError('too big inline request');
      this.scanned = line.length;
      return false;
    }
    const words = splitInline(line.subarray(0, line[lf - 1] === CR ? lf - 1 : lf));
    this.start += lf + 1;
    this.scanned = 0;
    const encoded = new RequestScanner();
    encoded.limits = this.limits;
    encoded.feed(command(words));
    encoded.scanArray();
    Object.assign(this.args, encoded.args);
    return true;
  }
}

/** The arguments of each whole request in `bytes`. */
export function* requestsIn(bytes: Buffer): Generator<Args> {
  const scanner = new RequestScanner();
  scanner.feed(bytes);
  while (scanner.next()) yield scanner.args;
}

/** The arguments of one whole request. */
export function argsOf(frame: Buffer): Args {
  return requestsIn(frame).next().value as Args;
}
