// Bob Jenkins's two hashes, as twemproxy computes them.

import { paddedWord, rotateLeft, signedChar } from './key-hash.js';

const LOOKUP3_SEED = 13;
const MIX_ROTATIONS = [4, 6, 8, 16, 19, 4];
const FINAL_ROTATIONS = [14, 11, 25, 16, 4, 14, 24];

export function oneAtATime(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) {
    hash = (hash + signedChar(bytes[at]!)) | 0;
    hash = (hash + (hash << 10)) | 0;
    hash ^= hash >>> 6;
  }
  hash = (hash + (hash << 3)) | 0;
  hash ^= hash >>> 11;
  return (hash + (hash << 15)) | 0;
}

/**
 * This is lookup3's `hashlittle`, for a key that is not empty. Each step of its mixing changes one of
 * three words, which then trade places so that the next step can be written in the same way.
 */
export function lookup3(bytes: Buffer, start: number, end: number): number {
  let a = (0xdeadbeef + (end - start) + LOOKUP3_SEED) | 0;
  let b = a;
  let c = a;
  for (let at = start; ; at += 12) {
    a = (a + paddedWord(bytes, at, end)) | 0;
    b = (b + paddedWord(bytes, at + 4, end)) | 0;
    c = (c + paddedWord(bytes, at + 8, end)) | 0;
    if (at + 12 >= end) break;
    for (const bits of MIX_ROTATIONS) {
      const changed = (a - c) ^ rotateLeft(c, bits);
      a = b;
      b = (c + b) | 0;
      c = changed;
    }
  }
  for (const bits of FINAL_ROTATIONS) {
    const changed = ((c ^ b) - rotateLeft(b, bits)) | 0;
    c = a;
    a = b;
    b = changed;
  }
  return b;
}
