// The shared read buffer, and pools of reusable buffers of one size.

/** The size of the one buffer that all sockets read into. */
export const READ_SIZE = 64 * 1024;

export const NO_BYTES: Buffer = Buffer.alloc(0);

export const READ_BUFFER: Buffer = Buffer.allocUnsafeSlow(READ_SIZE);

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
