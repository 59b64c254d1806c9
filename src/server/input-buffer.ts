// Keeps a client's input for as long as its commands may have to be sent again, in a pooled buffer. A
// new one for each read would often outlive the young generation, and then cost a full collection.

import { BufferPool, READ_SIZE } from '../io/buffers.js';
import { copyBytes } from '../io/copy-bytes.js';
import type { RequestScanner } from '../resp/request-scanner.js';

/** No read takes up more than a kilobyte or four times its length. */
const POOLS = [
  new BufferPool(1024, 4096),
  new BufferPool(4 * 1024, 1024),
  new BufferPool(16 * 1024, 1024),
  new BufferPool(READ_SIZE, 128),
];

function poolFor(length: number): BufferPool | null {
  for (const pool of POOLS) if (length <= pool.size) return pool;
  return null;
}

export class InputBuffer {
  private lease: Buffer | null = null;

  constructor(private readonly scanner: RequestScanner) {}

  /** `bytes` is overwritten after this call. */
  take(bytes: Buffer, length: number): void {
    const { scanner } = this;
    if (scanner.buffered > 0) return scanner.append(bytes, length);
    const pool = this.lease === null ? poolFor(length) : null;
    const buffer = pool === null ? Buffer.allocUnsafeSlow(length) : (this.lease = pool.take());
    scanner.feed(buffer, copyBytes(bytes, 0, length, buffer, 0));
  }

  /** For a command that may keep its bytes past its reply: they are left to the collector. */
  detach(): void {
    this.lease = null;
  }

  /** Call when every command that was dispatched has its reply. */
  giveBack(): void {
    const { lease } = this;
    if (lease === null || this.scanner.buffered > 0) return;
    this.lease = null;
    poolFor(lease.length)!.give(lease);
  }
}
