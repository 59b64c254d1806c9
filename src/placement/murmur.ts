// Computes MurmurHash64A in 32-bit halves, because a BigInt for each key would cost more than all
// the rest of routing.

const M_HIGH = 0xc6a4a793 | 0;
const M_LOW = 0x5bd1e995;
/** A 64-bit shift right by 47 moves the high half, shifted by this much, into the low half. */
const SHIFT = 47 - 32;

/**
 * Returns the high half of the 64-bit product `(high, low) × M`. The low half of that product is
 * `Math.imul(low, M_LOW)`.
 */
function highOfProduct(high: number, low: number): number {
  const low0 = low & 0xffff;
  const low1 = low >>> 16;
  const middle = low1 * (M_LOW & 0xffff) + ((low0 * (M_LOW & 0xffff)) >>> 16);
  const other = low0 * (M_LOW >>> 16) + (middle & 0xffff);
  const carry = low1 * (M_LOW >>> 16) + (middle >>> 16) + (other >>> 16);
  return (carry + Math.imul(high, M_LOW) + Math.imul(low, M_HIGH)) | 0;
}

/** Hashes `bytes[start, end)` into `result`, as the high half and then the low half. */
export function murmur64a(
  bytes: Buffer,
  start: number,
  end: number,
  seed: number,
  result: Int32Array,
): void {
  let high = highOfProduct(0, end - start);
  let low = Math.imul(end - start, M_LOW) ^ seed;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    let wordLow = bytes.readInt32LE(at);
    const wordHigh = highOfProduct(bytes.readInt32LE(at + 4), wordLow);
    wordLow = Math.imul(wordLow, M_LOW) ^ (wordHigh >>> SHIFT);
    high ^= highOfProduct(wordHigh, wordLow);
    low ^= Math.imul(wordLow, M_LOW);
    high = highOfProduct(high, low);
    low = Math.imul(low, M_LOW);
  }
  if (at < end) {
    for (let n = 0; at + n < end; n++) {
      if (n < 4) low ^= bytes[at + n]! << (8 * n);
      else high ^= bytes[at + n]! << (8 * (n - 4));
    }
    high = highOfProduct(high, low);
    low = Math.imul(low, M_LOW);
  }
  low ^= high >>> SHIFT;
  high = highOfProduct(high, low);
  result[0] = high;
  result[1] = Math.imul(low, M_LOW) ^ (high >>> SHIFT);
}
