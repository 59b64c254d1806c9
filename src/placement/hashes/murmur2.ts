// The 32-bit MurmurHash2, with the seed that twemproxy derives from the key's length.

import { paddedWord } from './key-hash.js';

const M = 0x5bd1e995;

export function murmur2(bytes: Buffer, start: number, end: number): number {
  const length = end - start;
  let hash = Math.imul(0xdeadbeef, length) ^ length;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), M);
    hash = Math.imul(hash, M) ^ Math.imul(word ^ (word >>> 24), M);
  }
  if (at < end) hash = Math.imul(hash ^ paddedWord(bytes, at, end), M);
  hash = Math.imul(hash ^ (hash >>> 13), M);
  return hash ^ (hash >>> 15);
}
