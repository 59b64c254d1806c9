// The shared read buffer, pools of reusable buffers, and the allocation of buffers for large
// frames.

/**
 * The size of the one buffer that all sockets read into. A longer span of bytes cannot be part of
 * that buffer, so it is never overwritten and can be kept without a copy.
 */
export const READ_SIZE = 64 * 1024;

export const NO_BYTES: Buffer = Buffer.alloc(0);

export const READ_BUFFER: Buffer = Buffer.allocUnsafeSlow(READ_SIZE);

/**
 * Counts the bytes allocated for large frames. The owner of the process may set `limit` and
 * `onLimit` to collect their garbage early.
 */
export const largeBuffers = { bytes: 0, limit: Infinity, onLimit: (): void => {} };

/** Allocates a buffer for a frame that does not arrive in one read. */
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

export class BufferPool {
  private static readonly all: BufferPool[] = [];
  private readonly free: Buffer[] = [];

  constructor(
    readonly size: number,
    private readonly kept: number,
  ) {
    BufferPool.all.push(this);
  }

  static emptyAll(): void {
    for (const { free } of BufferPool.all) free.length = 0;
  }

  take(): Buffer {
    return this.free.pop() ?? Buffer.allocUnsafeSlow(this.size);
  }

  give(buffer: Buffer): void {
    if (this.free.length < this.kept) this.free.push(buffer);
  }
}
