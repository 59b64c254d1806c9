// The Fowler-Noll-Vo hashes, as twemproxy computes them. It keeps only the low 32 bits of the 64-bit
// ones, and those depend only on the low 32 bits of the constants.

import { signedChar, type KeyHash } from './key-hash.js';

export interface FnvConstants {
  readonly basis: number;
  readonly prime: number;
}

export const FNV_32: FnvConstants = { basis: 0x811c9dc5 | 0, prime: 0x01000193 };
export const FNV_64: FnvConstants = { basis: 0x84222325 | 0, prime: 0x1b3 };

export function fnv1({ basis, prime }: FnvConstants): KeyHash {
  return (bytes, start, end) => {
    let hash = basis;
    for (let at = start; at < end; at++) hash = Math.imul(hash, prime) ^ signedChar(bytes[at]!);
    return hash;
  };
}

export function fnv1a({ basis, prime }: FnvConstants): KeyHash {
  return (bytes, start, end) => {
    let hash = basis;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ signedChar(bytes[at]!), prime);
    return hash;
  };
}
