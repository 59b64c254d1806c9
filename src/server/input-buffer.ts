// InputBuffer, which keeps a client's input for as long as its commands may have to be sent again.
// It uses pooled buffers, because a new buffer for each read would often outlive V8's young
// generation, and could then be freed only by a full garbage collection.

import { BufferPool, READ_SIZE } from '../io/buffers.js';
import { copyBytes } from '../io/copy-bytes.js';
import { releaseFrame, takeFrame } from '../io/large-frames.js';
import { RequestScanner, type InputBuffers } from '../resp/request-scanner.js';

/** With these sizes, a read's buffer is at most 256 bytes or four times the length of the read. */
const POOLS = [
  new BufferPool(256, 16 * 1024),
  new BufferPool(1024, 4096),
  new BufferPool(4 * 1024, 1024),
  new BufferPool(16 * 1024, 1024),
  new BufferPool(READ_SIZE, 128),
];

function poolFor(length: number): BufferPool | null {
  for (const pool of POOLS) if (length <= pool.size) return pool;
  return null;
}

export class InputBuffer implements InputBuffers {
  readonly scanner: RequestScanner = new RequestScanner(this);
  private lease: Buffer | null = null;
  /** The latest buffer for a request that has arrived in several reads. */
  private frame: Buffer | null = null;

  allocate(size: number): Buffer {
    return takeFrame(size);
  }

  onReplaced(grown: Buffer, unused: Buffer | null): void {
    if (unused !== null && unused === this.frame) releaseFrame(unused);
    this.frame = grown;
  }

  /** Copies one read's bytes for the scanner, because `bytes` is overwritten after this call. */
  take(bytes: Buffer, length: number): void {
    const { scanner } = this;
    if (scanner.buffered > 0) return scanner.append(bytes, length);
    const pool = this.lease === null ? poolFor(length) : null;
    const buffer = pool === null ? Buffer.allocUnsafeSlow(length) : (this.lease = pool.take());
    scanner.feed(buffer, copyBytes(bytes, 0, length, buffer, 0));
  }

  /**
   * Leaves the current buffers to the garbage collector, so that they are never reused. This
   * is needed when a command may still use its bytes after it has its reply.
   */
  detach(): void {
    this.lease = this.frame = null;
  }

  /** Returns the buffers to their pools. Call this only when every dispatched command has its reply. */
  giveBack(): void {
    const { lease, frame } = this;
    if (frame !== null && !this.scanner.isUsing(frame)) {
      this.frame = null;
      releaseFrame(frame);
    }
    if (lease === null || this.scanner.buffered > 0) return;
    this.lease = null;
    poolFor(lease.length)!.give(lease);
  }
}
