// Buffers for the frames that do not arrive in one read.
//
// New memory costs more than copying into it does, so these buffers are reused. Each counts its
// holders, and is reused once the last has released it. A holder that never releases a buffer does
// no harm, since the garbage collector then frees it.

import { READ_SIZE } from './buffers.js';

const MAX_REUSED_FRAME = 32 * 1024 * 1024;
const MAX_FREE_BYTES = 64 * 1024 * 1024;

/**
 * Counts the new memory that was allocated for frames. The owner of the process may set `limit` and
 * `onLimit` to collect its garbage early.
 */
export const largeBuffers = { bytes: 0, limit: Infinity, onLimit: (): void => {} };

const holders = new WeakMap<ArrayBufferLike, number>();
/** The memory that nobody holds, with the most recently released last. */
const free: ArrayBufferLike[] = [];
let freeBytes = 0;

/** Allocates a buffer that is never reused. */
export function allocateFrame(size: number): Buffer {
  // A very large frame is not counted. It takes so long to fill that it would survive the early
  // collections, and then only a full collection could free it.
  if (size < largeBuffers.limit / 2) largeBuffers.bytes += size;
  if (largeBuffers.bytes > largeBuffers.limit) {
    largeBuffers.bytes = 0;
    largeBuffers.onLimit();
  }
  return Buffer.allocUnsafe(size);
}

/** Rounds a size up by at most a quarter, so that frames of similar sizes can share buffers. */
function sizeClassOf(size: number): number {
  const step = 2 ** (29 - Math.clz32(size));
  return Math.ceil(size / step) * step;
}

/** Returns a buffer whose one holder is the caller. */
export function takeFrame(size: number): Buffer {
  if (size <= READ_SIZE || size > MAX_REUSED_FRAME) return allocateFrame(size);
  const wanted = sizeClassOf(size);
  const index = free.findLastIndex(({ byteLength }) => byteLength === wanted);
  if (index >= 0) freeBytes -= wanted;
  const memory = index >= 0 ? free.splice(index, 1)[0]! : allocateFrame(wanted).buffer;
  holders.set(memory, 1);
  return Buffer.from(memory, 0, size);
}

/** Ends one hold on the buffer that `bytes` is part of. A buffer that `takeFrame` did not give is ignored. */
export function releaseFrame({ buffer: memory }: Buffer): void {
  const count = holders.get(memory);
  if (count === undefined) return;
  if (count > 1) return void holders.set(memory, count - 1);
  holders.delete(memory);
  free.push(memory);
  freeBytes += memory.byteLength;
  while (freeBytes > MAX_FREE_BYTES) freeBytes -= free.shift()!.byteLength;
}

/**
 * Returns `bytes[start, end)` in a buffer that nothing overwrites, until it is given to
 * `releaseFrame`. A short span may be part of a shared buffer, so it is copied. A long one is not.
 */
export function keepBytes(bytes: Buffer, start: number, end: number): Buffer {
  const span = bytes.subarray(start, end);
  if (span.length <= READ_SIZE) return Buffer.from(span);
  const count = holders.get(span.buffer);
  if (count !== undefined) holders.set(span.buffer, count + 1);
  return span;
}

/** Copies a read's bytes to `to` at `at`, unless the socket has read them straight into that place. */
export function placeBytes(from: Buffer, length: number, to: Buffer, at: number): void {
  const isInPlace = from.byteOffset === to.byteOffset + at && from.buffer === to.buffer;
  if (!isInPlace) from.copy(to, at, 0, length);
}

export function dropFreeFrames(): void {
  free.length = freeBytes = 0;
}
