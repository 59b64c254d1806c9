// SocketOutput, which collects the bytes for one socket in pooled buffers until they are flushed.

import type { Socket } from 'node:net';
import { NO_BYTES, READ_SIZE, type BufferPool } from './buffers.js';
import { copyBytes } from './copy-bytes.js';
import { RawWriter } from './raw-socket.js';

export class SocketOutput {
  private buffer: Buffer = NO_BYTES;
  /** The number of bytes that have been appended and not yet flushed. */
  length = 0;
  private readonly raw: RawWriter;

  constructor(
    private readonly socket: Socket,
    private readonly pool: BufferPool,
  ) {
    this.raw = new RawWriter(socket);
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
      const written = this.raw.write(buffer, length);
      // The rest is copied, because the socket may queue it and the buffer goes back to the pool. A
      // few queued bytes should not keep a whole buffer in use.
      if (written < length) socket.write(Buffer.from(buffer.subarray(written, length)));
    }
    this.pool.give(buffer);
  }
}
