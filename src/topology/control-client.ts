// A plain connection for the control plane: it never reconnects, queues or resends.
//
// A client library would do, but loading one costs every sidecar 95 ms and a fifth of its memory.

import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type {
  Credentials,
  Settings,
  SocketSettings,
  TlsClientSettings,
} from '../config/settings.js';
import { reachableAddress } from '../io/address-map.js';
import type { Address } from '../io/address.js';
import { tlsOptionsFor } from '../io/tls.js';
import { ReplyAssembly } from '../resp/reply-assembly.js';
import { decodeReply, ErrorReply, type Reply } from '../resp/decode.js';
import { command, type Word } from '../resp/encode.js';
import { INCOMPLETE, ReplyScanner } from '../resp/reply-scanner.js';

export class CredentialsError extends Error {}
/** An error that the server sent, as against a failure to reach it. */
export class ReplyError extends Error {}

export type ControlOptions = Credentials & SocketSettings & { readonly timeoutMs: number };

/** The section of the settings that says how to connect. */
export type Section = 'backend' | 'sentinel';

export function optionsFor(
  { backend, sentinel }: Pick<Settings, Section>,
  section: Section,
): ControlOptions {
  return section === 'sentinel' ? sentinel : { ...backend, timeoutMs: backend.connectTimeoutMs };
}

const HUNG_UP = 'the connection was closed';
const MAX_REPLY_BYTES = 64 * 1024 * 1024;

interface Waiter {
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: Error) => void;
  readonly timer: NodeJS.Timeout;
}

export class ControlClient {
  onClose: () => void = () => {};
  private onMessage: ((channel: string, payload: string) => void) | null = null;
  private socket: Socket | null = null;
  private failure: Error | null = null;
  private readonly waiters: Waiter[] = [];
  private readonly scanner = new ReplyScanner();
  private readonly assembly = new ReplyAssembly();

  constructor(
    private readonly address: Address,
    private readonly options: ControlOptions,
  ) {}

  get isClosed(): boolean {
    return this.failure !== null;
  }

  /** Rejects with a CredentialsError when the server wants other credentials. */
  async open(): Promise<void> {
    const { username, password } = this.options;
    await this.expect('ETIMEDOUT', () => this.connect());
    try {
      if (password === undefined) await this.call('PING');
      else await this.call('AUTH', ...(username === undefined ? [] : [username]), password);
    } catch (error) {
      if (!(error instanceof ReplyError)) throw error;
      // Not the server's own words, which may quote the password.
      if (password !== undefined) throw new CredentialsError('it rejects the credentials');
      if (error.message.startsWith('NOAUTH')) throw new CredentialsError('it needs a password');
    }
  }

  /** A server that does not answer in time loses the connection. */
  call(...words: Word[]): Promise<Reply> {
    const silence = `no reply within ${this.options.timeoutMs} ms`;
    return this.expect(silence, () => {
      const socket = this.socket!;
      // Questions that are asked together go in one write.
      socket.cork();
      socket.write(command(words));
      process.nextTick(() => socket.uncork());
    });
  }

  async subscribe(
    channels: readonly string[],
    onMessage: (channel: string, payload: string) => void,
  ): Promise<void> {
    this.onMessage = onMessage;
    await Promise.all(channels.map((channel) => this.call('SUBSCRIBE', channel)));
  }

  close(reason = HUNG_UP): void {
    if (this.failure !== null) return;
    const failure = (this.failure = new Error(reason));
    this.socket?.destroy();
    for (const { reject, timer } of this.waiters.splice(0)) {
      clearTimeout(timer);
      reject(failure);
    }
    this.onClose();
  }

  private expect(silence: string, begin: () => void): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.failure !== null) return reject(this.failure);
      const timer = setTimeout(() => this.close(silence), this.options.timeoutMs);
      this.waiters.push({ resolve, reject, timer });
      begin();
    });
  }

  private connect(): void {
    const { address } = this;
    const tls = tlsOptionsFor(this.options, address.host);
    const reachable = reachableAddress(address, this.options.addressMap);
    const tcp = connect({ ...reachable, autoSelectFamily: true, noDelay: true });
    const socket = (this.socket = tls === null ? tcp : connectTls({ ...tls, socket: tcp }));
    for (const layer of new Set([tcp, socket])) {
      layer.on('error', ({ code, message }: NodeJS.ErrnoException) => this.close(code ?? message));
    }
    socket.on(tls === null ? 'connect' : 'secureConnect', () => this.settle(null));
    socket.on('close', () => this.close());
    socket.on('data', (chunk: Buffer) => {
      try {
        this.read(chunk);
      } catch (cause) {
        this.close((cause as Error).message);
      }
    });
  }

  private read(chunk: Buffer): void {
    const { scanner, assembly } = this;
    for (let start = 0; start < chunk.length && !this.isClosed;) {
      const end = scanner.scan(chunk, start, chunk.length);
      if (end === INCOMPLETE) return assembly.add(chunk.subarray(start), 0, MAX_REPLY_BYTES);
      const reply = decodeReply(assembly.finish(chunk.subarray(start, end)));
      start = end;
      if (this.onMessage === null || !Array.isArray(reply) || reply[0] !== 'message') {
        this.settle(reply);
      } else if (typeof reply[1] === 'string' && typeof reply[2] === 'string') {
        this.onMessage(reply[1], reply[2]);
      }
    }
  }

  private settle(reply: Reply): void {
    const waiter = this.waiters.shift();
    if (waiter === undefined) return this.close('a reply that no command asked for');
    clearTimeout(waiter.timer);
    if (reply instanceof ErrorReply) waiter.reject(new ReplyError(reply.message));
    else waiter.resolve(reply);
  }
}

/** Runs `use` on a connection that is closed afterwards. */
export async function withControlClient<T>(
  address: Address,
  options: ControlOptions,
  use: (client: ControlClient) => Promise<T>,
): Promise<T> {
  const client = new ControlClient(address, options);
  try {
    await client.open();
    return await use(client);
  } finally {
    client.close();
  }
}

/** A mismatch of TLS shows only as a hang-up or as silence. */
export function mayBeTlsMismatch({ message }: Error, { tls }: TlsClientSettings): boolean {
  return [HUNG_UP, 'ECONNRESET', 'EPIPE', ...(tls ? ['ETIMEDOUT'] : [])].includes(message);
}
