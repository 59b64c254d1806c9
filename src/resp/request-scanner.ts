// Finds requests, and the boundaries of their arguments, in the bytes that a client sends.
//
// Frames go to Redis unchanged on a shared link, so this scanner must reject everything that Redis
// would call a protocol error. Otherwise Redis would close the link that other clients are using.

import { NO_BYTES, READ_SIZE } from '../io/buffers.js';
import { allocateFrame, placeBytes } from '../io/large-frames.js';
import { Args } from './args.js';
import { ARRAY, BULK, CR, LF, ProtocolError, ZERO } from './bytes.js';
import { command } from './encode.js';
import { splitInline } from './inline.js';

export interface RequestLimits {
  readonly requestBytes: number;
  readonly argumentBytes: number;
  readonly arguments: number;
  readonly inlineBytes: number;
}

/** The limits that Redis itself applies by default. */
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

/** The greatest length of a header line such as `$12`. */
const MAX_LINE = 64 * 1024;
const INCOMPLETE = -1;
/**
 * An `edges` array longer than this is dropped after use, so that one huge request does not hold on
 * to its memory for ever.
 */
const MAX_KEPT_EDGES = 2048;
/** A large input buffer may be at most this many times the size of its contents. */
const MAX_OVERSIZE_FACTOR = 8;
const SHRINK_ABOVE_BYTES = 1024 * 1024;

/** Thrown for a request that is well formed, but passes one of the limits. */
export class RequestTooLarge extends ProtocolError {}

/** Supplies the buffers for requests that arrive in several reads. */
export interface InputBuffers {
  allocate(size: number): Buffer;
  /** Called when the input has moved to `grown`. `unused` is its former buffer, if no request points into that. */
  onReplaced?(grown: Buffer, unused: Buffer | null): void;
}

const UNPOOLED: InputBuffers = { allocate: allocateFrame };

export class RequestScanner {
  readonly args = new Args();
  /** The owner may change the limits between requests. */
  limits = DEFAULT_LIMITS;

  /**
   * `bytes[start, end)` is the input that has not been consumed. Earlier requests point into the
   * same buffer, so it is only ever appended to.
   */
  private bytes: Buffer = NO_BYTES;
  private start = 0;
  private end = 0;

  // These three record the progress through an incomplete frame, so that no argument is scanned
  // twice.
  private scanned = 0;
  private expected = 0;
  private found = 0;
  /**
   * While a long argument is arriving, this is the buffer size that its declared length calls for:
   * the frame up to the end of that argument, plus one more socket read. Otherwise it is 0.
   */
  private declared = 0;

  /** The position after the header that `readLength` read last. */
  private headerEnd = 0;

  constructor(private readonly buffers: InputBuffers = UNPOOLED) {}

  get buffered(): number {
    return this.end - this.start;
  }

  get unread(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  /**
   * Adds input, and takes ownership of `chunk`, which the caller must not change afterwards. The
   * scanner may use the part of `chunk` past `length` as spare room.
   */
  feed(chunk: Buffer, length = chunk.length): void {
    if (this.start < this.end) return this.append(chunk, length);
    this.bytes = chunk;
    this.start = 0;
    this.end = length;
  }

  /** Points `args` at the next request, or returns false until more input comes. */
  next(): boolean {
    const { args } = this;
    if (this.found === 0 && args.edges.length > MAX_KEPT_EDGES) args.edges = [];
    while (this.start < this.end) {
      const isWhole = this.bytes[this.start] === ARRAY ? this.scanArray() : this.scanInline();
      if (!isWhole) return this.shrink();
      // Redis skips empty requests without a reply.
      if (args.count > 0) return true;
    }
    this.bytes = args.bytes = NO_BYTES;
    return false;
  }

  /** Drops buffered input that will never be run. */
  discard(): void {
    this.bytes = NO_BYTES;
    this.start = this.end = this.scanned = this.found = this.declared = 0;
  }

  /** Copies the first `length` bytes of `bytes` to the end of the buffered input. */
  append(bytes: Buffer, length: number): void {
    if (this.end + length > this.bytes.length) this.grow(length);
    placeBytes(bytes, length, this.bytes, this.end);
    this.end += length;
  }

  /**
   * While a long argument is arriving, returns the place where the next input belongs. Input that
   * is read straight into that place is not copied by `append`.
   */
  makeRoom(): Buffer | null {
    if (this.declared === 0 || this.buffered < READ_SIZE / 2) return null;
    if (this.end === this.bytes.length) this.grow(READ_SIZE / 2 + 1);
    return this.bytes.subarray(this.end);
  }

  /** Returns true if input that has not been consumed is in this buffer. */
  isUsing(buffer: Buffer): boolean {
    return this.bytes === buffer && this.start < this.end;
  }

  /** Moves the input to a buffer that has room for at least `length` more bytes. */
  private grow(length: number): void {
    const { bytes, start, end } = this;
    const grown = this.buffers.allocate(this.roomFor(end - start + length));
    this.bytes = grown;
    this.start = 0;
    this.end = bytes.copy(grown, 0, start, end);
    this.buffers.onReplaced?.(grown, start === 0 ? bytes : null);
  }

  /**
   * Returns the size of a new buffer that must hold `bytes` bytes. Growing by a factor keeps the
   * total cost of copying linear. A length that the client has declared is trusted only in
   * proportion to the data that has really arrived.
   */
  private roomFor(bytes: number): number {
    if (this.declared === 0 || bytes <= READ_SIZE) return 2 * bytes;
    let room = this.declared;
    while (room > MAX_OVERSIZE_FACTOR * bytes) room /= MAX_OVERSIZE_FACTOR;
    return Math.ceil(Math.max(room, 1.25 * bytes));
  }

  /**
   * Moves the remaining input out of a large buffer, so that a few bytes of the next request do not
   * keep that buffer alive.
   */
  private shrink(): false {
    if (
      this.start > 0 &&
      this.bytes.length > SHRINK_ABOVE_BYTES &&
      MAX_OVERSIZE_FACTOR * this.buffered < this.bytes.length
    ) {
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
        throw new RequestTooLarge(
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

  /**
   * Reads a header such as `$12\r\n`. This fast path handles only complete, valid headers, and
   * leaves all others to `readOddLength`.
   */
  private readLength(at: number, type: number, max: number): number {
    const { bytes, end } = this;
    let length = 0;
    let n = at + 1;
    for (; n < end; n++) {
      const digit = bytes[n]! - ZERO;
      if (digit < 0 || digit > 9) break;
      length = length * 10 + digit;
    }
    const isValid =
      n + 1 < end &&
      bytes[at] === type &&
      bytes[n] === CR &&
      bytes[n + 1] === LF &&
      length <= max &&
      (n === at + 2 || (n > at + 2 && bytes[at + 1] !== ZERO));
    if (!isValid) return this.readOddLength(at, type);
    this.headerEnd = n + 2;
    return length;
  }

  /**
   * Handles a header that is incomplete, negative or invalid. Like Redis, it waits for the whole
   * line before it fails, and its errors use Redis's wording.
   */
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
      throw new RequestTooLarge(`unauthenticated ${kind} length`);
    }
    const cause =
      isOverOwnLimit && type === ARRAY ? `: limits.arguments is ${this.limits.arguments}` : '';
    throw new (isOverOwnLimit ? RequestTooLarge : ProtocolError)(`invalid ${kind} length${cause}`);
  }

  /** Re-encodes an inline command as an array, so that the rest of the proxy sees only one form. */
  private scanInline(): boolean {
    const { inlineBytes } = this.limits;
    const line = this.bytes.subarray(this.start, Math.min(this.end, this.start + inlineBytes + 1));
    const lf = line.indexOf(LF, this.scanned);
    if (lf === -1) {
      if (line.length > inlineBytes) throw new RequestTooLarge('too big inline request');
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

/** Yields the arguments of each whole request in `bytes`. */
export function* requestsIn(bytes: Buffer): Generator<Args> {
  const scanner = new RequestScanner();
  scanner.feed(bytes);
  while (scanner.next()) yield scanner.args;
}

/** Returns the arguments of the one whole request in `frame`. */
export function argsOf(frame: Buffer): Args {
  return requestsIn(frame).next().value as Args;
}
