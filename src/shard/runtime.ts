// The interfaces through which a shard gets its clock, timers and connections. The simulation
// implements them without real sockets.

import type { Address } from '../io/address.js';

/** Why a node cannot be used. */
export interface Failure {
  readonly kind:
    | 'refused'
    | 'reset'
    | 'connect-timeout'
    | 'unreachable'
    | 'silent'
    | 'garbled'
    | 'loading'
    | 'busy'
    | 'syncing'
    | 'wrong-role'
    | 'wrong-credentials'
    /** The TLS handshake failed, or the node's certificate is not trusted. */
    | 'tls'
    /** The node does not support this protocol version, or has no such database. */
    | 'unsupported'
    /** The node or this machine has no room for another connection. */
    | 'full'
    /** The node's layout record is not the one that the link was opened for. */
    | 'outdated'
    /** Proxies that were running before this one place keys differently. */
    | 'disagreement';
  readonly detail: string;
}

export interface TransportListener {
  onConnect(): void;
  /** Receives bytes from the node. `bytes` is overwritten after this call. */
  onBytes(bytes: Buffer, length: number): void;
  /** Called after `onBytes`. It may return a buffer for the next read to go straight into. */
  nextReadBuffer?(): Buffer | null;
  /**
   * Called just before a flush. It is the last chance to add to what this turn of the event loop
   * sends.
   */
  beforeFlush(): void;
  onClose(failure: Failure): void;
}

export interface Transport {
  /** How many of the most recently written bytes have certainly not left this process. */
  readonly unsentBytes?: number;
  write(bytes: Buffer, start: number, end: number): void;
  /** Closes the connection and drops any unsent bytes. The listener is not called again. */
  close(): void;
}

export interface Timer {
  cancel(): void;
}

export interface Runtime {
  /** Returns the time in whole milliseconds, on a monotonic clock. */
  now(): number;
  after(ms: number, action: () => void): Timer;
  random(): number;
  /** Returns true if the process has just resumed after a long time without running. */
  hasStalled?(): boolean;
  connect(address: Address, listener: TransportListener): Transport;
}
