// Reads and writes plain sockets directly, bypassing Node's streams. This is the only file that
// relies on Node's private API. Wherever that API is not as expected, as with TLS or on Windows,
// streams are used instead.

import { writeSync } from 'node:fs';
import { Socket, type Server } from 'node:net';
import type { Address } from './address.js';
import { READ_BUFFER } from './buffers.js';
import type { ClientSocket, SocketEvents } from './client-socket.js';
import type { OutputSocket } from './socket-output.js';

type AddressQuery = (out: { address?: string; port?: number }) => number;

/** The native object beneath a `Socket` or a `Server`. Only one for TCP has the optional methods. */
interface Handle {
  readonly fd: number;
  onread: (this: Handle) => Buffer | undefined;
  onconnection: (status: number, accepted: Handle) => void;
  rawSocket: RawSocket;
  useUserBuffer(buffer: Buffer): void;
  readStart(): number;
  readStop(): number;
  close(onClosed: () => void): void;
  getpeername?: AddressQuery;
  getsockname?: AddressQuery;
  setNoDelay?(isOn: boolean): number;
  setKeepAlive?(isOn: boolean, seconds: number): number;
}

/** Where Node leaves the length of a read, or its negative error code, before it calls `onread`. */
interface ReadStatus {
  readonly streamBaseState: Int32Array;
  readonly kReadBytesOrError: number;
}

const NEEDED_METHODS = ['onconnection', 'useUserBuffer', 'readStart', 'readStop', 'close'] as const;
/** libuv's code for the end of the input. */
const EOF = -4095;

let readStatus: ReadStatus;

const handleOf = (owner: Socket | Server): Handle | null =>
  (owner as unknown as { _handle?: Handle | null })._handle ?? null;

/** An error is left for the stream to report, when it is given the same bytes. */
function tryWrite(fd: number, bytes: Buffer, start: number, end: number): number {
  try {
    return writeSync(fd, bytes, start, end - start);
  } catch {
    return 0;
  }
}

/** The output of an ordinary `Socket`, which goes straight to its descriptor where it can. */
export class RawWriter implements OutputSocket {
  private handle: Handle | null = null;
  private fd = -1;

  constructor(private readonly socket: Socket) {}

  get isWritable(): boolean {
    return this.socket.writable;
  }

  writeNow(bytes: Buffer, start: number, end: number): number {
    const { socket } = this;
    // A closed socket has no handle, and its old descriptor may belong to another socket by now.
    if (handleOf(socket) !== this.handle) {
      this.handle = socket.connecting ? null : handleOf(socket);
      this.fd = 'encrypted' in socket ? -1 : (this.handle?.fd ?? -1);
    }
    return this.fd < 0 || socket.writableLength > 0 ? 0 : tryWrite(this.fd, bytes, start, end);
  }

  enqueue(bytes: Buffer, onWritten?: (error?: Error | null) => void): void {
    this.socket.write(bytes, onWritten);
  }
}

function onread(this: Handle): Buffer | undefined {
  return this.rawSocket.onRead(readStatus.streamBaseState[readStatus.kReadBytesOrError]!);
}

/**
 * An accepted connection without a `Socket`, which would double its cost in time and memory. It
 * gets one only if its output has to be queued or shut down.
 */
class RawSocket implements ClientSocket {
  isPaused = false;
  private events!: SocketEvents;
  private readonly fd: number;
  private readBuffer = READ_BUFFER;
  private stream: Socket | null = null;
  private hasInputEnded = false;
  private isClosed = false;

  constructor(private readonly handle: Handle) {
    this.fd = handle.fd;
  }

  get remoteAddress(): Address | null {
    return this.askAddress(this.handle.getpeername);
  }

  get localAddress(): Address | null {
    return this.askAddress(this.handle.getsockname);
  }

  get isWritable(): boolean {
    return this.stream === null ? !this.isClosed : this.stream.writable;
  }

  get queuedBytes(): number {
    return this.stream === null ? 0 : this.stream.writableLength;
  }

  private get isOpen(): boolean {
    return !this.isClosed && this.stream?.destroyed !== true;
  }

  start(events: SocketEvents): void {
    const { handle } = this;
    this.events = events;
    handle.rawSocket = this;
    handle.onread = onread;
    handle.useUserBuffer(READ_BUFFER);
    handle.readStart();
  }

  /** Returns the buffer for the next read, if that differs from this read's. */
  onRead(status: number): Buffer | undefined {
    if (status > 0) {
      const next = this.events.onRead(this.readBuffer, status) ?? READ_BUFFER;
      return next === this.readBuffer ? undefined : (this.readBuffer = next);
    }
    if (status === EOF) {
      this.hasInputEnded = true;
      this.events.onEnd();
    } else if (status < 0) {
      this.destroy();
    }
    return undefined;
  }

  writeNow(bytes: Buffer, start: number, end: number): number {
    return this.isWritable && this.queuedBytes === 0 ? tryWrite(this.fd, bytes, start, end) : 0;
  }

  enqueue(bytes: Buffer, onWritten?: (error?: Error | null) => void): void {
    this.openStream()?.write(bytes, onWritten);
  }

  pause(): void {
    if (!this.isPaused && this.isOpen) this.handle.readStop();
    this.isPaused = true;
  }

  resume(): void {
    if (this.isPaused && this.isOpen && !this.hasInputEnded) this.handle.readStart();
    this.isPaused = false;
  }

  endOutput(): void {
    this.openStream()?.end();
  }

  closeSoon(): void {
    if (this.stream === null && this.hasInputEnded) this.destroy();
    else this.openStream()?.destroySoon();
  }

  destroy(): void {
    if (!this.isOpen) return;
    this.isClosed = true;
    if (this.stream === null) this.handle.close(() => this.events.onClose());
    else this.stream.destroy();
  }

  private openStream(): Socket | null {
    if (!this.isOpen) return null;
    if (this.stream !== null) return this.stream;
    const options = { handle: this.handle, manualStart: true, allowHalfOpen: true };
    this.stream = new Socket(options)
      .on('drain', () => this.events.onDrain())
      .on('error', () => {})
      .on('close', () => this.events.onClose());
    // The stream is only for output, but its constructor has taken over the reads.
    this.handle.onread = onread;
    return this.stream;
  }

  private askAddress(query: AddressQuery | undefined): Address | null {
    const out: Parameters<AddressQuery>[0] = {};
    if (this.isOpen) query?.call(this.handle, out);
    return out.address ? { host: out.address, port: out.port! } : null;
  }
}

function findReadStatus(): ReadStatus | null {
  try {
    const { binding } = process as unknown as { binding: (name: string) => ReadStatus };
    const { streamBaseState, kReadBytesOrError } = binding('stream_wrap');
    return kReadBytesOrError in streamBaseState ? { streamBaseState, kReadBytesOrError } : null;
  } catch {
    return null;
  }
}

/**
 * Gives a listening server's connections to `accept`, in place of its `connection` event. Where
 * that is not possible, it changes nothing. The server must not use TLS.
 */
export function acceptRawSockets(
  server: Server,
  keepAliveSeconds: number,
  accept: (socket: ClientSocket) => void,
): void {
  const listening = handleOf(server);
  const status = findReadStatus();
  if (listening === null || status === null || !(listening.fd >= 0)) return;
  if (NEEDED_METHODS.some((name) => typeof listening[name] !== 'function')) return;
  readStatus = status;

  const setOptions = (handle: Handle): void => {
    handle.setNoDelay?.(true);
    handle.setKeepAlive?.(true, keepAliveSeconds);
  };
  // On Linux a connection inherits these options, which saves it several system calls.
  const isInherited = process.platform === 'linux';
  if (isInherited) setOptions(listening);
  const reportError = listening.onconnection;
  listening.onconnection = (error, handle) => {
    if (error !== 0) return reportError.call(listening, error, handle);
    if (!isInherited) setOptions(handle);
    accept(new RawSocket(handle));
  };
}
