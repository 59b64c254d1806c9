// AsyncLink, a link to one node with a promise-based interface. It never holds or resends a
// command.

import { formatAddress, isSameAddress, type Address } from '../io/address.js';
import { keepBytes } from '../io/large-frames.js';
import { ERROR } from '../resp/bytes.js';
import { decodeReply, type ErrorReply, type Reply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { TICK_MS, type ShardContext } from '../shard/context.js';
import type { Handshake } from '../shard/link/handshake.js';
import { CONTROL_PROFILE } from '../shard/link/link-profile.js';
import { controlRequest, Link } from '../shard/link/link.js';
import { holdMsFor } from '../shard/master/hold-limit.js';
import type { Request } from '../shard/request.js';
import type { ShardTopology } from '../topology/topology.js';

/** The parts of a shard that an async link needs in order to reach its nodes. */
export interface ShardEndpoint {
  readonly context: ShardContext;
  readonly topology: ShardTopology;
}

export type Commands = readonly (readonly Word[])[];

export class ShardError extends Error {
  constructor(
    readonly endpoint: ShardEndpoint,
    readonly reason: string,
  ) {
    const shard = `shard "${endpoint.context.name}"`;
    super(reason.startsWith(shard) ? reason : `${shard}: ${reason}`);
  }
}

export function masterOf(endpoint: ShardEndpoint): Address {
  const { topology } = endpoint;
  if (topology.kind === 'unknown') throw new ShardError(endpoint, topology.reason);
  if (topology.kind === 'failing-over') throw new ShardError(endpoint, 'a failover is under way');
  return topology.master;
}

/**
 * Returns the longest time for which any of these shards holds a command while it has no master.
 */
export function longestHoldMs(endpoints: readonly ShardEndpoint[]): number {
  return Math.max(...endpoints.map((it) => holdMsFor(it.context.options.failover, it.topology)));
}

export class AsyncLink {
  readonly handshakeDone: Promise<Handshake>;
  private readonly link: Link;
  private readonly waiters = new Set<(failure: Error) => void>();
  private failure: ShardError | null = null;

  /**
   * Without `replica`, the link goes to the master, and fails as soon as a failover starts or
   * another node becomes the master.
   */
  constructor(
    readonly endpoint: ShardEndpoint,
    private readonly replica?: Address,
    readonly address = replica ?? masterOf(endpoint),
  ) {
    let onHandshakeDone: (handshake: Handshake) => void;
    this.link = new Link(endpoint.context, address, CONTROL_PROFILE, {
      use: 'mover',
      sendsTransactions: replica === undefined,
      onReady: (handshake) => {
        if (replica !== undefined || handshake.role === 'master') onHandshakeDone(handshake);
        else this.close('the node says it is a replica');
      },
      onFailure: ({ kind, detail }) => this.close(`${kind}: ${detail}`),
    });
    this.handshakeDone = this.withFailureChecks((resolve) => (onHandshakeDone = resolve));
  }

  get isUsable(): boolean {
    const { topology } = this.endpoint;
    const isSettled = topology.kind === 'up' || topology.kind === 'down';
    if (
      this.replica === undefined &&
      !(isSettled && isSameAddress(topology.master, this.address))
    ) {
      this.close('the master is changing');
    }
    return this.failure === null;
  }

  /**
   * Sends the commands as one pipeline. Resolves with the reply frames, which may include errors.
   */
  send(commands: Commands): Promise<Buffer[]> {
    return this.withFailureChecks((resolve) => {
      const replies: Buffer[] = [];
      const deliver = (_: Request, bytes: Buffer, start: number, end: number): void => {
        replies.push(keepBytes(bytes, start, end));
        if (replies.length === commands.length) resolve(replies);
      };
      if (commands.length === 0) resolve(replies);
      for (const words of commands) this.link.send(controlRequest(words, deliver));
    });
  }

  /** Works like `send`, but rejects if any reply is an error. */
  async run(commands: Commands): Promise<Buffer[]> {
    const replies = await this.send(commands);
    replies.forEach((reply, n) => this.check(reply, commands[n]![0]!));
    return replies;
  }

  async call(...words: Word[]): Promise<Reply> {
    return decodeReply((await this.run([words]))[0]!);
  }

  /** Runs a command whose reply is a string. Any other successful reply gives an empty string. */
  async read(...words: Word[]): Promise<string> {
    const reply = await this.call(...words);
    return typeof reply === 'string' ? reply : '';
  }

  check(reply: Buffer, name: Word): void {
    if (reply[0] !== ERROR) return;
    const { message } = decodeReply(reply) as ErrorReply;
    throw this.errorFor(`${String(name)} was refused: ${message}`);
  }

  errorFor(reason: string): ShardError {
    return new ShardError(this.endpoint, `${formatAddress(this.address)}, ${reason}`);
  }

  close(reason = 'the link was closed'): void {
    const failure = (this.failure ??= this.errorFor(reason));
    this.link.close();
    for (const fail of this.waiters) fail(failure);
  }

  private withFailureChecks<T>(begin: (resolve: (value: T) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (!this.isUsable) return reject(this.failure!);
      const { timeoutMs } = this.endpoint.context.options.backend;
      const timer = setInterval(() => {
        if (!this.isUsable || this.link.countSilence(true) * TICK_MS <= timeoutMs) return;
        this.close(`no reply within ${timeoutMs} ms`);
      }, TICK_MS);
      const end = (): void => {
        clearInterval(timer);
        this.waiters.delete(fail);
      };
      const fail = (failure: Error): void => {
        end();
        reject(failure);
      };
      this.waiters.add(fail);
      begin((value) => {
        // A reply from a master that is being replaced is not trusted, since its successor may have
        // different data.
        if (!this.isUsable) return;
        end();
        resolve(value);
      });
    });
  }
}
