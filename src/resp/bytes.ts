// Names for the protocol's bytes, and tests on them.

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

/** Thrown for input that breaks the protocol. The connection that carried it must be closed. */
export class ProtocolError extends Error {}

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
