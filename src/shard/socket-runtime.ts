// The implementation of a shard's `Runtime` on real sockets and timers.

import { connect, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import type { SocketSettings } from '../config/settings.js';
import { reachableAddress } from '../io/address-map.js';
import { connectOptionsFor, isSocketPath, type Address } from '../io/address.js';
import { BufferPool, READ_BUFFER, READ_SIZE } from '../io/buffers.js';
import { atEndOfTurn, beginRead, endRead, type TurnTask } from '../io/end-of-turn.js';
import { RawWriter } from '../io/raw-socket.js';
import { SocketOutput } from '../io/socket-output.js';
import { tlsOptionsFor } from '../io/tls.js';
import { whenBatched } from '../io/write-batching.js';
import { setClock } from '../stats/clock.js';
import { isCatchingUp, msSinceStall } from './process-stall.js';
import type { Failure, Runtime, Transport, TransportListener } from './runtime.js';

const outputPool = new BufferPool(READ_SIZE, 128);

const STALL_REMEMBERED_MS = 1000;

const FAILURE_KINDS: Readonly<Record<string, Failure['kind']>> = {
  ECONNREFUSED: 'refused',
  ENOENT: 'refused',
  ECONNRESET: 'reset',
  EPIPE: 'reset',
  ETIMEDOUT: 'silent',
  EMFILE: 'full',
  ENFILE: 'full',
};

class SocketTransport implements Transport, TurnTask {
  private readonly tcp: Socket;
  /** The socket that carries the traffic: either `tcp` itself, or a TLS socket on top of it. */
  private readonly socket: Socket;
  private readonly output: SocketOutput;
  private isFlushDue = false;
  private isClosed = false;

  constructor(
    private readonly address: Address,
    tls: ConnectionOptions | null,
    private readonly listener: TransportListener,
  ) {
    const onBytes = (bytes: Buffer, length: number): boolean => {
      beginRead();
      if (!this.isClosed) listener.onBytes(bytes, length);
      endRead();
      return true;
    };
    const onread: OnReadOpts = {
      buffer: () => listener.nextReadBuffer?.() ?? READ_BUFFER,
      callback: (length, bytes) => onBytes(bytes as Buffer, length),
    };
    // Connecting by host name resolves the name again each time, and tries each of its addresses.
    this.tcp = connect({
      ...connectOptionsFor(address),
      autoSelectFamily: true,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 15_000,
      ...(tls === null && { onread }),
    });
    this.socket = tls === null ? this.tcp : connectTls({ ...tls, socket: this.tcp });
    if (tls !== null) this.socket.on('data', (chunk: Buffer) => onBytes(chunk, chunk.length));
    this.output = new SocketOutput(new RawWriter(this.socket), outputPool);
    this.socket.on(tls === null ? 'connect' : 'secureConnect', () => listener.onConnect());
    this.socket.on('end', () => this.fail('reset', 'the node closed the connection'));
    for (const socket of new Set([this.tcp, this.socket])) {
      socket.on('error', ({ code = 'unknown error' }: NodeJS.ErrnoException) =>
        this.fail(
          FAILURE_KINDS[code] ?? (/CERT|SSL|TLS|SIGNATURE/.test(code) ? 'tls' : 'unreachable'),
          code,
        ),
      );
    }
  }

  get unsentBytes(): number {
    return this.output.length;
  }

  write(bytes: Buffer, start: number, end: number): void {
    this.output.append(bytes, start, end);
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    whenBatched(this);
  }

  endTurn(): void {
    // The node may have killed this link during a stall, and a write sent after that would be in
    // doubt.
    if (isCatchingUp()) return void setTimeout(() => atEndOfTurn(this), 1);
    if (!this.isClosed) this.listener.beforeFlush();
    this.isFlushDue = false;
    this.output.flush();
  }

  onCrash(cause: unknown): void {
    this.fail('garbled', `internal error: ${String(cause)}`);
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    // The connection is reset, because after an orderly close the kernel would go on sending writes
    // that the proxy already treats as lost.
    // A Unix socket has no reset, and nothing in transit either.
    const canReset =
      !this.tcp.connecting && !this.tcp.destroyed && !isSocketPath(this.address.host);
    if (canReset) this.tcp.resetAndDestroy();
    this.socket.destroy();
  }

  private fail(kind: Failure['kind'], detail: string): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.socket.destroy();
    this.listener.onClose({ kind, detail });
  }
}

export const socketRuntime = (backend: SocketSettings): Runtime => ({
  now: () => Math.floor(performance.now()),
  after(ms, action) {
    const timer = setTimeout(() => {
      setClock();
      action();
    }, ms);
    return { cancel: () => clearTimeout(timer) };
  },
  random: Math.random,
  hasStalled: () => msSinceStall() < STALL_REMEMBERED_MS,
  connect: (address, listener) =>
    new SocketTransport(
      reachableAddress(address, backend.addressMap),
      tlsOptionsFor(backend, address.host),
      listener,
    ),
});
