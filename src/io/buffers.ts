// The buffers that are used again and again, and the large ones that are not.

/**
 * The size of the one buffer that all sockets read into. A longer span cannot lie in that buffer,
 * so it will never be overwritten and needs no copy.
 */
export const READ_SIZE = 64 * 1024;

export const READ_BUFFER: Buffer = Buffer.allocUnsafeSlow(READ_SIZE);

/** Whoever owns the process may have the garbage of large values collected early. */
export const largeBuffers = { bytes: 0, limit: Infinity, onLimit: (): void => {} };

/** For a frame that is too long to have come in one read. */
export function allocateFrame(size: number): Buffer {
  // One that takes long to fill would survive those collections, and then need a full one.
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
