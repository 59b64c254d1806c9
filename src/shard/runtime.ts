// All that a shard needs of the outside world. The simulation puts its own in place of sockets.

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
    /** The handshake failed, or the node's certificate is not trusted. */
    | 'tls'
    /** The node will not speak this protocol version, or has no such database. */
    | 'unsupported'
    /** The node or this machine has no room for one more connection. */
    | 'full'
    /** The node's layout record is not the one that the link was opened for. */
    | 'outdated'
    /** Proxies that were there before this one place keys otherwise. */
    | 'disagreement';
  readonly detail: string;
}

export interface TransportListener {
  onConnect(): void;
  /** `bytes` is overwritten after this call. */
  onBytes(bytes: Buffer, length: number): void;
  /** The last chance to add to what this turn of the event loop will send. */
  beforeFlush(): void;
  onClose(failure: Failure): void;
}

export interface Transport {
  /** How many of the last bytes written are certain not to have left this process. */
  readonly unsentBytes?: number;
  write(bytes: Buffer, start: number, end: number): void;
  /** Drops whatever is unsent. The listener hears nothing more. */
  close(): void;
}

export interface Timer {
  cancel(): void;
}

export interface Runtime {
  /** Whole milliseconds on a clock that never goes back. */
  now(): number;
  after(ms: number, action: () => void): Timer;
  random(): number;
  /** The process has just come back from a long time without running. */
  hasStalled?(): boolean;
  connect(address: Address, listener: TransportListener): Transport;
}
