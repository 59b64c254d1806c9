// Names for the bytes of RESP, and small functions that copy and compare bytes on the data path.

export const CR = 0x0d;
export const LF = 0x0a;
export const ZERO = 0x30;
export const MINUS = 0x2d;

export const SIMPLE = 0x2b; // +
export const ERROR = 0x2d; // -
export const INTEGER = 0x3a; // :
export const BULK = 0x24; // $
export const ARRAY = 0x2a; // *
export const NULL = 0x5f; // _
export const BOOLEAN = 0x23; // #
export const DOUBLE = 0x2c; // ,
export const BIG_NUMBER = 0x28; // (
export const BULK_ERROR = 0x21; // !
export const VERBATIM = 0x3d; // =
export const MAP = 0x25; // %
export const SET = 0x7e; // ~
export const ATTRIBUTE = 0x7c; // |
export const PUSH = 0x3e; // >

export type Protocol = 2 | 3;

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Thrown for input that breaks the protocol. The connection that carried it must be closed. */
export class ProtocolError extends Error {}

/** Up to this length, copying byte by byte is faster than a call into native code. */
const SHORT = 96;

/** Copies `from[start, end)` to `to` at `at`, and returns the position after it. */
export function copyBytes(
  from: Buffer,
  start: number,
  end: number,
  to: Buffer,
  at: number,
): number {
  if (end - start > SHORT) return at + from.copy(to, at, start, end);
  for (let n = start; n < end; n++) to[at++] = from[n]!;
  return at;
}

/** True when `bytes[start, end)` begins with `prefix`. */
export function startsWith(bytes: Buffer, start: number, end: number, prefix: Buffer): boolean {
  if (end - start < prefix.length) return false;
  for (let n = 0; n < prefix.length; n++) if (bytes[start + n] !== prefix[n]) return false;
  return true;
}

/** Returns true if the value at `at` is a nil, in either RESP2 or RESP3. */
export function isNil(bytes: Buffer, at: number): boolean {
  const type = bytes[at];
  return type === NULL || ((type === BULK || type === ARRAY) && bytes[at + 1] === MINUS);
}
