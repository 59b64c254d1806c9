// Paul Hsieh's SuperFastHash, as twemproxy computes it: starting from 0, and not from the length.

import { signedChar } from './key-hash.js';

export function hsieh(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    hash = (hash + bytes.readUInt16LE(at)) | 0;
    hash ^= (hash << 16) ^ (bytes.readUInt16LE(at + 2) << 11);
    hash = (hash + (hash >>> 11)) | 0;
  }
  if (end - at === 3) {
    hash = (hash + bytes.readUInt16LE(at)) | 0;
    // This is the only byte that twemproxy reads as signed.
    hash ^= (hash << 16) ^ (signedChar(bytes[at + 2]!) << 18);
    hash = (hash + (hash >>> 11)) | 0;
  } else if (end - at === 2) {
    hash = (hash + bytes.readUInt16LE(at)) | 0;
    hash ^= hash << 11;
    hash = (hash + (hash >>> 17)) | 0;
  } else if (end - at === 1) {
    hash = (hash + bytes[at]!) | 0;
    hash ^= hash << 10;
    hash = (hash + (hash >>> 1)) | 0;
  }
  hash ^= hash << 3;
  hash = (hash + (hash >>> 5)) | 0;
  hash ^= hash << 4;
  hash = (hash + (hash >>> 17)) | 0;
  hash ^= hash << 25;
  return (hash + (hash >>> 6)) | 0;
}
