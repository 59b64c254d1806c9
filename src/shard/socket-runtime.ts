// The shard's runtime on real sockets and timers.

import { connect, type Socket } from 'node:net';
import type { Address } from '../io/address.js';
import { BufferPool, Output, READ_SIZE } from '../io/output.js';
import { atEndOfTurn, type TurnTask } from '../io/turn.js';
import type { Failure, Runtime, Wire, WireListener } from './runtime.js';

const readBuffer = Buffer.allocUnsafeSlow(READ_SIZE);
const outputPool = new BufferPool(READ_SIZE, 128);

const FAILURE_KINDS: Readonly<Record<string, Failure['kind']>> = {
  ECONNREFUSED: 'refused',
  ECONNRESET: 'reset',
  EPIPE: 'reset',
  ETIMEDOUT: 'silent',
  EMFILE: 'full',
  ENFILE: 'full',
};

class SocketWire implements Wire, TurnTask {
  private readonly socket: Socket;
  private readonly output: Output;
  private isFlushDue = false;
  private isClosed = false;

  constructor(
    { host, port }: Address,
    private readonly listener: WireListener,
  ) {
    // Connecting by name looks the name up afresh each time, and tries each of its addresses.
    this.socket = connect({
      host,
      port,
      autoSelectFamily: true,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 15_000,
      onread: {
        buffer: readBuffer,
        callback: (length) => {
          if (!this.isClosed) listener.onBytes(readBuffer, length);
          return true;
        },
      },
    });
    this.output = new Output(this.socket, outputPool);
    this.socket.on('connect', () => listener.onConnect());
    this.socket.on('end', () => this.fail('reset', 'the node closed the connection'));
    this.socket.on('error', ({ code = 'unknown error' }: NodeJS.ErrnoException) =>
      this.fail(FAILURE_KINDS[code] ?? 'unreachable', code),
    );
  }

  write(bytes: Buffer, start: number, end: number): void {
    this.output.append(bytes, start, end);
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    atEndOfTurn(this);
  }

  endTurn(): void {
    if (!this.isClosed) this.listener.beforeFlush();
    this.isFlushDue = false;
    this.output.flush();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    // After an orderly close the kernel would go on sending writes that were given up for lost.
    if (this.socket.connecting || this.socket.destroyed) this.socket.destroy();
    else this.socket.resetAndDestroy();
  }

  private fail(kind: Failure['kind'], detail: string): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.socket.destroy();
    this.listener.onClose({ kind, detail });
  }
}

export const socketRuntime: Runtime = {
  now: () => Math.floor(performance.now()),
  after(ms, action) {
    const timer = setTimeout(action, ms);
    return { cancel: () => clearTimeout(timer) };
  },
  random: Math.random,
  connect: (address, listener) => new SocketWire(address, listener),
};
