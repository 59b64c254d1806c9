// A command as the table holds it: what the server says of it, and how the proxy routes it.

import type { Args } from '../resp/args.js';
import type { Access } from '../shard/request.js';
import type { Client } from './routing/context.js';
import type { Planner } from './routing/plan.js';
import type { ProxyContext } from './scope.js';
import type { CommandEntry } from './spec/command-entry.js';

/**
 * Must call `reply` or `expect` once. If it returns a promise, the client's next command waits for
 * that, and `args` stays valid until then.
 */
export type Handler = (
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
) => void | Promise<void>;

export type Barrier = (args: Args, client: Client, proxy: ProxyContext) => boolean;

export interface Route {
  /** How it is routed, in the words of docs/commands.md. */
  readonly summary: string;
  readonly handle: Handler;
  /** What it adds to a transaction. Without a plan, its handler runs once the shard has answered. */
  readonly plan?: Planner;
  /** Inside MULTI it runs at once, and is not queued. */
  readonly isImmediate?: boolean;
  /** Whether it must wait for the replies to the client's earlier commands. */
  readonly isBarrier?: Barrier;
  readonly needsNoAuth?: boolean;
  /** The reply, when the settings or the proxy's nature rule the command out. */
  readonly refusal?: Buffer;
}

export interface Command {
  readonly entry: CommandEntry;
  readonly arity: number;
  readonly access: Exclude<Access, 'control'>;
  /** It may touch keys that it does not name. */
  readonly isScript: boolean;
  readonly hasKeys: boolean;
  /** Where its key is, when it always has exactly one; else 0. */
  readonly keyIndex: number;
  readonly summary: string;
  readonly handle: Handler;
  readonly plan: Planner | null;
  readonly isImmediate: boolean;
  readonly isBarrier: Barrier | null;
  readonly needsNoAuth: boolean;
  readonly refusal: Buffer | null;
  /** How often clients have sent it. */
  calls: number;
}
