// ClientSocket, what a session needs of its connection, and StreamSocket, which provides that with
// Node's public API. `raw-socket.ts` has the cheaper implementation that plain sockets use.

import type { Socket } from 'node:net';
import type { Address } from './address.js';
import type { OutputSocket } from './socket-output.js';

export interface SocketEvents {
  /**
   * Receives one read, whose bytes may be overwritten after the call. It may return a buffer for
   * the next read to go straight into.
   */
  onRead(bytes: Buffer, length: number): Buffer | null;
  /** Called when the peer has ended its input. It may still be reading. */
  onEnd(): void;
  onDrain(): void;
  onClose(): void;
}

export interface ClientSocket extends OutputSocket {
  /** Both addresses are null on a Unix socket, and once the socket has closed. */
  readonly remoteAddress: Address | null;
  readonly localAddress: Address | null;
  /** The bytes that `enqueue` has taken, and that the kernel has not. */
  readonly queuedBytes: number;
  readonly isPaused: boolean;
  start(events: SocketEvents): void;
  pause(): void;
  resume(): void;
  /** Ends the output once the queued bytes are written, and goes on reading. */
  endOutput(): void;
  /** Closes the socket once the queued bytes are written. */
  closeSoon(): void;
  destroy(): void;
}

export class StreamSocket implements ClientSocket {
  constructor(private readonly socket: Socket) {}

  get remoteAddress(): Address | null {
    const { remoteAddress: host, remotePort: port = 0 } = this.socket;
    return host ? { host, port } : null;
  }

  get localAddress(): Address | null {
    const { localAddress: host, localPort: port = 0 } = this.socket;
    return host ? { host, port } : null;
  }

  get isWritable(): boolean {
    return this.socket.writable;
  }

  get queuedBytes(): number {
    return this.socket.writableLength;
  }

  get isPaused(): boolean {
    return this.socket.isPaused();
  }

  start(events: SocketEvents): void {
    this.socket
      .on('data', (chunk: Buffer) => events.onRead(chunk, chunk.length))
      .on('end', () => events.onEnd())
      .on('drain', () => events.onDrain())
      // A connection reset by the client is routine, and the `close` event follows it.
      .on('error', () => {})
      .on('close', () => events.onClose());
  }

  writeNow(): number {
    return 0;
  }

  enqueue(bytes: Buffer, onWritten?: (error?: Error | null) => void): void {
    this.socket.write(bytes, onWritten);
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  endOutput(): void {
    this.socket.end();
  }

  closeSoon(): void {
    this.socket.destroySoon();
  }

  destroy(): void {
    this.socket.destroy();
  }
}
