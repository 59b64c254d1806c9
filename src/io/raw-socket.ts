// Reads and writes a plain socket past Node's streams. This is the only use of Node's private API, and
// wherever that is not as expected, as with TLS or on Windows, the stream does the work.

import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

interface Handle {
  readonly fd?: number;
  readonly useUserBuffer?: (buffer: Buffer) => void;
}

type Innards = Record<symbol, unknown> & { readonly _handle?: Handle | null };

const handleOf = (socket: Socket): Handle | null => (socket as unknown as Innards)._handle ?? null;

/** The keys under which a socket keeps its `onread` option, which an accepted one cannot be given. */
let onreadKeys: readonly (symbol | undefined)[] | undefined;

/** `listener` gets bytes that are overwritten after its call. `buffer` may be shared among sockets. */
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
  const innards = socket as unknown as Innards;
  innards[bufferKey] = buffer;
  innards[callbackKey] = (length: number): void => listener(buffer, length);
  handle.useUserBuffer(buffer);
}

export class RawWriter {
  private handle: Handle | null = null;
  private fd = -1;

  constructor(private readonly socket: Socket) {}

  /** Returns how many bytes the kernel took. The rest must go by the stream, which also reports errors. */
  write(bytes: Buffer, length: number): number {
    const { socket } = this;
    // A closed socket has no handle, and its descriptor may be another's by now.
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
