// What a command's handler sees: the client that sent it, and the proxy around it.

import type { Settings } from '../config/settings.js';
import type { Placement } from '../placement/placement.js';
import type { Args } from '../resp/args.js';
import type { Lanes } from '../shard/lane.js';
import type { Caller, ReplySink, Request } from '../shard/request.js';
import type { Shard } from '../shard/shard.js';
import type { CommandEntry } from './table/entry.js';

/** Where keys live. Replaced as a whole, never changed. */
export interface Layout {
  readonly placement: Placement;
  readonly hashTags: boolean;
  readonly shards: readonly Shard[];
}

/** What the proxy has learnt of the servers behind it. */
export interface ServerFacts {
  readonly version: string;
  readonly databases: number;
  /** A node closes the link that brings a longer argument, under every client on it. */
  readonly argumentBytes: number;
}

export interface Scope {
  readonly settings: Settings;
  readonly lanes: Lanes;
  readonly layout: Layout;
  readonly server: ServerFacts;
  readonly clientCount: number;
}

/** Commands between MULTI and EXEC. */
export interface Transaction {
  readonly frames: Buffer[];
  /** The shard of the first key. */
  shard: number | null;
  /** Null once a command may touch any key. */
  keyHashes: number[] | null;
  access: 'master-read' | 'write' | 'opaque-write';
  /** The reply that EXEC will give, once a command has been refused. */
  abort: Buffer | null;
}

export interface Client extends ReplySink {
  readonly caller: Caller;
  name: Buffer | null;
  isAuthenticated: boolean;
  transaction: Transaction | null;
  /** Every earlier command has its reply. */
  readonly isIdle: boolean;
  /** Gives the reply to the current command, after those to earlier ones. */
  reply(frame: Buffer): void;
  /** Keeps the current command's place in the order of replies, until `request` is delivered. */
  expect(request: Request): void;
  /** Reads no more commands, and hangs up after the last reply. */
  quit(): void;
}

/** Must call `reply` or `expect` once. `args` is valid only during the call. */
export type Handler = (command: Command, args: Args, client: Client, scope: Scope) => void;

export interface Route {
  readonly handle: Handler;
  /** Inside MULTI: queue it for the shard, run it at once, or refuse it. */
  readonly inTransaction: 'queue' | 'run' | 'refuse';
  /** It changes which links the client uses, so it waits for the replies to earlier commands. */
  readonly isBarrier?: boolean;
  readonly needsNoAuth?: boolean;
}

export interface Command extends Required<Route> {
  readonly entry: CommandEntry;
  readonly arity: number;
  readonly access: 'read' | 'master-read' | 'write' | 'opaque-write';
  /** It may touch keys that it does not name. */
  readonly isScript: boolean;
  /** Where its key is, when it always has exactly one; else 0. */
  readonly keyIndex: number;
}
