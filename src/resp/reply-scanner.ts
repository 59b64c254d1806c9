// Finds where reply frames end, and reads parts of them in place, without decoding whole replies.
// It handles both RESP2 and RESP3.

import * as Byte from './bytes.js';

// These shapes say what follows a type byte. They are plain numbers because the scan loop tests
// them for every value.
const NONE = 0;
const LINE = 1;
const BLOB = 2;
const LIST = 3;
const PAIRS = 4;
const ATTRIBUTES = 5;

const SHAPES = new Uint8Array(256);
for (const [shape, types] of [
  [LINE, [Byte.SIMPLE, Byte.ERROR, Byte.INTEGER, Byte.NULL, Byte.BOOLEAN]],
  [LINE, [Byte.DOUBLE, Byte.BIG_NUMBER]],
  [BLOB, [Byte.BULK, Byte.BULK_ERROR, Byte.VERBATIM]],
  [LIST, [Byte.ARRAY, Byte.SET, Byte.PUSH]],
  [PAIRS, [Byte.MAP]],
  [ATTRIBUTES, [Byte.ATTRIBUTE]],
] as const) {
  for (const type of types) SHAPES[type] = shape;
}

const { CR, LF, MINUS, ZERO } = Byte;

export const INCOMPLETE = -1;

/**
 * Finds the end of each reply in a stream. It reads each header byte once and never looks back, so
 * a frame may arrive in any number of pieces. Nesting needs no stack, because an aggregate only
 * adds to the count of values that are still due.
 */
export class ReplyScanner {
  private due = 1;
  private shape = NONE;
  private length = 0;
  private isNull = false;
  /** How many bytes of the current bulk string are still to come, including its CRLF. */
  private blobLeft = 0;

  /** How many bytes of the current frame are still to come, or 0 if that is not known yet. */
  get remaining(): number {
    return this.due === 1 ? this.blobLeft : 0;
  }

  /**
   * Scans `bytes[at, end)`. Returns the position where the current frame ends, or INCOMPLETE if the
   * frame continues past `end`.
   */
  scan(bytes: Buffer, at: number, end: number): number {
    let { due, shape, length, blobLeft } = this;
    while (at < end) {
      if (blobLeft === 0) {
        if (shape === NONE) {
          shape = SHAPES[bytes[at++]!]!;
          if (shape === NONE) throw unexpected(bytes[at - 1]!);
        }
        if (shape === LINE) {
          while (at < end && bytes[at] !== LF) at++;
        } else {
          for (; at < end && bytes[at] !== LF; at++) {
            const byte = bytes[at]!;
            if (byte >= ZERO && byte <= ZERO + 9) length = length * 10 + byte - ZERO;
            else if (byte === MINUS) this.isNull = true;
            else if (byte !== CR) throw unexpected(byte);
          }
        }
        if (at === end) break;
        at++;
        if (this.isNull) this.isNull = false;
        else if (shape === BLOB) blobLeft = length + 2;
        else if (shape === LIST) due += length;
        else if (shape === PAIRS) due += 2 * length;
        else if (shape === ATTRIBUTES) due += 2 * length + 1;
        shape = NONE;
        length = 0;
      }
      if (blobLeft > 0) {
        if (blobLeft > end - at) {
          blobLeft -= end - at;
          break;
        }
        at += blobLeft;
        blobLeft = 0;
        if (bytes[at - 1] !== LF) throw unexpected(bytes[at - 1]!);
      }
      if (--due === 0) {
        this.save(1, NONE, 0, 0);
        return at;
      }
    }
    this.save(due, shape, length, blobLeft);
    return INCOMPLETE;
  }

  private save(due: number, shape: number, length: number, blobLeft: number): void {
    this.due = due;
    this.shape = shape;
    this.length = length;
    this.blobLeft = blobLeft;
  }
}

function unexpected(byte: number): Error {
  return new Byte.ProtocolError(`unexpected byte 0x${byte.toString(16)} in a reply`);
}

let elementScanner = new ReplyScanner();

/** Returns the end of the value that starts at `at`, inside a frame that is known to be whole. */
export function endOfValue(bytes: Buffer, at: number, end: number): number {
  // Most values are bulk strings, whose end can be found without the scanner.
  if (bytes[at] === Byte.BULK && bytes[at + 1] !== MINUS) {
    let length = 0;
    let n = at + 1;
    for (; bytes[n]! >= ZERO; n++) length = length * 10 + bytes[n]! - ZERO;
    if (bytes[n] === CR && n + length + 4 <= end) return n + length + 4;
  } else if (bytes[at] === Byte.BULK && bytes[at + 4] === LF && at + 5 <= end) {
    return at + '$-1\r\n'.length;
  }
  const next = elementScanner.scan(bytes, at, end);
  if (next !== INCOMPLETE) return next;
  elementScanner = new ReplyScanner();
  throw new Byte.ProtocolError('a reply lacks an element');
}

/** Returns the position of the first element of the aggregate that starts at `at`. */
export function firstElement(bytes: Buffer, at: number): number {
  while (at < bytes.length && bytes[at] !== LF) at++;
  return at + 1;
}

/** Reads the integer reply at `at`, which must not be negative. */
export function countAt(bytes: Buffer, at: number): number {
  let count = 0;
  if (bytes[at] !== Byte.INTEGER) throw new Byte.ProtocolError('a reply lacks an integer');
  for (at++; bytes[at]! >= ZERO; at++) count = count * 10 + bytes[at]! - ZERO;
  return count;
}

/** Splits an aggregate into the frames of its elements. `frame` must hold nothing else. */
export function elementsOf(frame: Buffer): Buffer[] {
  if (SHAPES[frame[0]!]! < LIST) throw new Byte.ProtocolError('a reply lacks a list');
  const elements: Buffer[] = [];
  for (let at = firstElement(frame, 0); at < frame.length;) {
    const end = endOfValue(frame, at, frame.length);
    elements.push(frame.subarray(at, end));
    at = end;
  }
  return elements;
}

/** Returns the contents of a bulk string, without its header and CRLF. */
export function payloadOf(frame: Buffer): Buffer {
  return frame.subarray(firstElement(frame, 0), frame.length - 2);
}

/** Copies a map, or a flat array of names and values, passing each value through `replace`. */
export function mapValues(frame: Buffer, replace: (value: Buffer, name: Buffer) => Buffer): Buffer {
  const elements = elementsOf(frame);
  const replaced = elements.map((it, n) => (n % 2 === 0 ? it : replace(it, elements[n - 1]!)));
  return Buffer.concat([frame.subarray(0, firstElement(frame, 0)), ...replaced]);
}

/**
 * Returns the contents of each bulk string in an array. It creates half as many Buffer views as
 * `elementsOf` followed by `payloadOf` would.
 */
export function payloadsOf(frame: Buffer): Buffer[] {
  const payloads: Buffer[] = [];
  for (let at = firstElement(frame, 0); at < frame.length;) {
    const start = firstElement(frame, at);
    at = endOfValue(frame, at, frame.length);
    payloads.push(frame.subarray(start, at - 2));
  }
  return payloads;
}
