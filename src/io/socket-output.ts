// SocketOutput, which collects the bytes for one socket in pooled buffers until they are flushed.

import { NO_BYTES, type BufferPool } from './buffers.js';
import { copyBytes } from './copy-bytes.js';
import { keepBytes, releaseFrame } from './large-frames.js';

export interface OutputSocket {
  readonly isWritable: boolean;
  /** Writes synchronously, and returns how many bytes the kernel took. The rest must go to `enqueue`. */
  writeNow(bytes: Buffer, start: number, end: number): number;
  /** Queues bytes, which must not change until they have been written. */
  enqueue(bytes: Buffer, onWritten?: (error?: Error | null) => void): void;
}

export class SocketOutput {
  private buffer: Buffer = NO_BYTES;
  /** The number of bytes that have been appended and not yet flushed. */
  length = 0;

  /** Output starts in a buffer of `smallPool` if it fits, so that many sockets with a few bytes each cost little. */
  constructor(
    private readonly socket: OutputSocket,
    private readonly pool: BufferPool,
    private readonly smallPool = pool,
  ) {}

  append(bytes: Buffer, start: number, end: number): void {
    if (end - start <= this.buffer.length - this.length) {
      this.length = copyBytes(bytes, start, end, this.buffer, this.length);
      return;
    }
    const { pool, smallPool } = this;
    if (this.length + end - start > pool.size) this.flush();
    if (end - start > pool.size) return this.write(bytes, start, end);
    const { buffer: outgrown, length } = this;
    this.buffer = (length + end - start <= smallPool.size ? smallPool : pool).take();
    this.length = copyBytes(
      bytes,
      start,
      end,
      this.buffer,
      copyBytes(outgrown, 0, length, this.buffer, 0),
    );
    if (outgrown !== NO_BYTES) smallPool.give(outgrown);
  }

  flush(): void {
    const { buffer, length } = this;
    if (length === 0) return;
    this.buffer = NO_BYTES;
    this.length = 0;
    this.write(buffer, 0, length);
    (buffer.length === this.pool.size ? this.pool : this.smallPool).give(buffer);
  }

  private write(bytes: Buffer, start: number, end: number): void {
    const { socket } = this;
    if (!socket.isWritable) return;
    start += socket.writeNow(bytes, start, end);
    if (start < end) this.enqueue(keepBytes(bytes, start, end));
  }

  private enqueue(kept: Buffer): void {
    // After an error, the socket may not have let go of the bytes yet.
    this.socket.enqueue(kept, (error) => error ?? releaseFrame(kept));
  }
}
