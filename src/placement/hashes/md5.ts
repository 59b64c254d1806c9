// Computes the first word of an MD5 digest (RFC 1321). For a key of ordinary length, creating one of
// Node's hash objects would cost several times as much as the hashing.

import { createHash } from 'node:crypto';
import { paddedWord, rotateLeft } from './key-hash.js';

/** Up to this many bytes fit into one block, together with the padding and the length. */
const ONE_BLOCK_BYTES = 55;
const INITIAL_A = 0x67452301;
const SINES = Int32Array.from({ length: 64 }, (_, step) => Math.abs(Math.sin(step + 1)) * 2 ** 32);
const ROTATIONS = Uint8Array.of(7, 12, 17, 22, 5, 9, 14, 20, 4, 11, 16, 23, 6, 10, 15, 21);
/** The last three of the 64 steps do not change the digest's first word. */
const STEPS = 61;

const block = new Int32Array(16);

/** Returns the first four bytes of the MD5 of `bytes[start, end)`, as a little-endian word. */
export function md5Word(bytes: Buffer, start: number, end: number): number {
  const length = end - start;
  if (length > ONE_BLOCK_BYTES) {
    return createHash('md5').update(bytes.subarray(start, end)).digest().readInt32LE(0);
  }
  for (let n = 0; n < 14; n++) block[n] = paddedWord(bytes, start + 4 * n, end);
  block[length >> 2]! |= 0x80 << (8 * (length & 3));
  block[14] = 8 * length;

  let a = INITIAL_A;
  let b = 0xefcdab89 | 0;
  let c = 0x98badcfe | 0;
  let d = 0x10325476;
  for (let step = 0; step < STEPS; step++) {
    const round = step >> 4;
    let mixed: number;
    if (round === 0) mixed = ((b & c) | (~b & d)) + block[step]!;
    else if (round === 1) mixed = ((d & b) | (~d & c)) + block[(5 * step + 1) & 15]!;
    else if (round === 2) mixed = (b ^ c ^ d) + block[(3 * step + 5) & 15]!;
    else mixed = (c ^ (b | ~d)) + block[(7 * step) & 15]!;
    const rotated = rotateLeft((a + mixed + SINES[step]!) | 0, ROTATIONS[4 * round + (step & 3)]!);
    a = d;
    d = c;
    c = b;
    b = (b + rotated) | 0;
  }
  return (INITIAL_A + b) | 0;
}
