// Reads and writes a plain TCP socket directly, bypassing Node's streams. This relies on Node's
// private API. Wherever that API is not as expected, as with TLS or on Windows, the stream is used
// instead.

import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

interface Handle {
  readonly fd?: number;
  readonly useUserBuffer?: (buffer: Buffer) => void;
}

type SocketInternals = Record<symbol, unknown> & { readonly _handle?: Handle | null };

const handleOf = (socket: Socket): Handle | null =>
  (socket as unknown as SocketInternals)._handle ?? null;

/**
 * The private symbols under which a socket stores its `onread` option. Node has no public way to
 * set that option on an accepted socket.
 */
let onreadKeys: readonly (symbol | undefined)[] | undefined;

/**
 * Calls `listener` for each read from the socket. The bytes are overwritten after the call, so
 * several sockets may share one `buffer`.
 */
export function onReads(
  socket: Socket,
  buffer: Buffer,
  listener: (bytes: Buffer, length: number) => void,
): void {
  onreadKeys ??= ['kBuffer', 'kBufferCb'].map((name) =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name),
  );
  const [bufferKey, callbackKey] = onreadKeys;
  const handle = handleOf(socket);
  if (!bufferKey || !callbackKey || !handle?.useUserBuffer || 'encrypted' in socket) {
    return void socket.on('data', (chunk: Buffer) => listener(chunk, chunk.length));
  }
  const internals = socket as unknown as SocketInternals;
  internals[bufferKey] = buffer;
  internals[callbackKey] = (length: number): void => listener(buffer, length);
  handle.useUserBuffer(buffer);
}

export class RawWriter {
  private handle: Handle | null = null;
  private fd = -1;

  constructor(private readonly socket: Socket) {}

  /**
   * Writes synchronously, and returns how many bytes the kernel took. The caller must send the rest
   * through the stream, which also reports any error.
   */
  write(bytes: Buffer, length: number): number {
    const { socket } = this;
    // A closed socket has no handle, and its old descriptor may belong to another socket by now.
    if (handleOf(socket) !== this.handle) this.findDescriptor();
    if (this.fd < 0 || socket.writableLength > 0) return 0;
    try {
      return writeSync(this.fd, bytes, 0, length);
    } catch {
      return 0;
    }
  }

  private findDescriptor(): void {
    const { socket } = this;
    this.handle = socket.connecting ? null : handleOf(socket);
    this.fd = 'encrypted' in socket ? -1 : (this.handle?.fd ?? -1);
  }
}
