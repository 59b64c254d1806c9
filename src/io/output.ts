// Gathers the bytes bound for one socket in pooled buffers, until they are flushed.

import type { Socket } from 'node:net';
import { copyBytes, NO_BYTES } from '../resp/bytes.js';

/**
 * The size of the one buffer that all links read into. A longer span cannot lie in that buffer,
 * so it will never be overwritten and needs no copy.
 */
export const READ_SIZE = 64 * 1024;

export class BufferPool {
  private readonly free: Buffer[] = [];

  constructor(
    readonly size: number,
    private readonly kept: number,
  ) {}

  take(): Buffer {
    return this.free.pop() ?? Buffer.allocUnsafeSlow(this.size);
  }

  give(buffer: Buffer): void {
    if (this.free.length < this.kept) this.free.push(buffer);
  }
}

export class Output {
  private buffer: Buffer = NO_BYTES;
  /** Gathered, and not yet flushed. */
  length = 0;
  /** A TLS socket never finishes a write within the call. */
  private readonly isEncrypted: boolean;

  constructor(
    private readonly socket: Socket,
    private readonly pool: BufferPool,
  ) {
    this.isEncrypted = 'encrypted' in socket;
  }

  append(bytes: Buffer, start: number, end: number): void {
    if (end - start <= this.buffer.length - this.length) {
      this.length = copyBytes(bytes, start, end, this.buffer, this.length);
      return;
    }
    this.flush();
    if (end - start <= this.pool.size) {
      this.buffer = this.pool.take();
      this.length = copyBytes(bytes, start, end, this.buffer, 0);
    } else if (this.socket.writable) {
      const span = bytes.subarray(start, end);
      this.socket.write(span.length > READ_SIZE ? span : Buffer.from(span));
    }
  }

  flush(): void {
    const { buffer, length, socket } = this;
    if (length === 0) return;
    this.buffer = NO_BYTES;
    this.length = 0;
    if (socket.writable) {
      const span = buffer.subarray(0, length);
      if (socket.writableLength > 0 || this.isEncrypted) {
        // The socket will queue this, and a few bytes should not pin a whole buffer.
        socket.write(Buffer.from(span));
      } else {
        socket.write(span);
        // Unless the kernel took it all, the socket still needs the buffer.
        if (socket.writableLength > 0) return;
      }
    }
    this.pool.give(buffer);
  }
}
