// What the 32-bit key hashes in this folder have in common.

/** Hashes `bytes[start, end)` to 32 bits. The result may be signed or unsigned. */
export type KeyHash = (bytes: Buffer, start: number, end: number) => number;

/** Reads a byte as twemproxy's C code does on x86, where `char` is signed. */
export function signedChar(byte: number): number {
  return (byte << 24) >> 24;
}

export function rotateLeft(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

/** Reads a little-endian word at `at`. Any of its bytes from `end` on count as 0. */
export function paddedWord(bytes: Buffer, at: number, end: number): number {
  let word = 0;
  for (let n = Math.min(end - at, 4) - 1; n >= 0; n--) word = (word << 8) | bytes[at + n]!;
  return word;
}
