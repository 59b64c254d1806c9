// This is a connection to a node or a sentinel for Keelway's own commands. It never reconnects,
// queues or resends: the first failure closes it for good, and rejects every command that is
// waiting.
//
// The class holds what the proxy's ControlClient and the operator commands' OperatorClient share:
// TLS, addressMap, the login, the time limit, and the limit on the size of a reply.

import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type {
  Credentials,
  Settings,
  SocketSettings,
  TlsClientSettings,
} from '../config/settings.js';
import { reachableAddress } from '../io/address-map.js';
import { connectOptionsFor, type Address } from '../io/address.js';
import { tlsOptionsFor } from '../io/tls.js';
import type { Reply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { ReplyAssembly } from '../resp/reply-assembly.js';
import { INCOMPLETE, ReplyScanner } from '../resp/reply-scanner.js';

export class CredentialsError extends Error {}
/** The server answered a command with an error. Any other error means that no answer came. */
export class ReplyError extends Error {}

export type ControlOptions = Credentials & SocketSettings & { readonly timeoutMs: number };

/** Names the section of the settings that says how to connect. */
export type Section = 'backend' | 'sentinel';

export function optionsFor(
  { backend, sentinel }: Pick<Settings, Section>,
  section: Section,
): ControlOptions {
  return section === 'sentinel' ? sentinel : { ...backend, timeoutMs: backend.connectTimeoutMs };
}

export const UNEXPECTED_REPLY = 'a reply that no command asked for';
const HUNG_UP = 'the connection was closed';
const MAX_REPLY_BYTES = 64 * 1024 * 1024;

export abstract class ControlConnection {
  onClose: () => void = () => {};
  private socket: Socket | null = null;
  private failure: Error | null = null;
  /** Holds one function for each step that is waiting for the server. Calling it rejects the step. */
  private readonly waiting = new Set<(failure: Error) => void>();
  private readonly scanner = new ReplyScanner();
  private readonly assembly = new ReplyAssembly();

  constructor(
    private readonly address: Address,
    private readonly options: ControlOptions,
  ) {}

  get isClosed(): boolean {
    return this.failure !== null;
  }

  /** Connects and logs in. Rejects with a CredentialsError when the server wants other credentials. */
  async open(): Promise<void> {
    const { username, password } = this.options;
    await this.withTimeout('ETIMEDOUT', () => this.connect());
    try {
      if (password === undefined) await this.call('PING');
      else await this.call('AUTH', ...(username === undefined ? [] : [username]), password);
    } catch (error) {
      if (!(error instanceof ReplyError)) throw error;
      // The server's own message is not passed on, because it may quote the password.
      if (password !== undefined) throw new CredentialsError('it rejects the credentials');
      if (error.message.startsWith('NOAUTH')) throw new CredentialsError('it needs a password');
    }
  }

  /** Rejects with a ReplyError for an error reply. A reply that is late closes the connection. */
  call(...words: Word[]): Promise<Reply> {
    return this.request(() => this.send(words));
  }

  /** Opens the connection, runs `use`, and closes the connection whatever happens. */
  async useOnce<T>(use: (connection: this) => Promise<T>): Promise<T> {
    try {
      await this.open();
      return await use(this);
    } finally {
      this.close();
    }
  }

  close(reason = HUNG_UP): void {
    if (this.failure !== null) return;
    const failure = (this.failure = new Error(reason));
    this.socket?.destroy();
    for (const reject of this.waiting) reject(failure);
    this.onClose();
  }

  /** Takes over a socket that has just connected. Replies come through `receive`, not from it. */
  protected abstract attach(socket: Socket): void | Promise<void>;

  /** Writes one command to the socket, and settles with its reply. */
  protected abstract send(words: readonly Word[]): Promise<Reply>;

  /** Handles one whole reply frame. Throwing closes the connection, with that error's message. */
  protected abstract receive(frame: Buffer): void;

  /** Runs `send` under the time limit. Commands that are sent in the same tick go in one write. */
  protected request<T>(send: () => Promise<T>): Promise<T> {
    return this.withTimeout(`no reply within ${this.options.timeoutMs} ms`, () => {
      const socket = this.socket!;
      socket.cork();
      process.nextTick(() => socket.uncork());
      return send();
    });
  }

  private withTimeout<T>(timeoutReason: string, step: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure !== null) return reject(this.failure);
      const outcome = step();
      const timer = setTimeout(() => this.close(timeoutReason), this.options.timeoutMs);
      const stopWaiting = (): void => {
        clearTimeout(timer);
        this.waiting.delete(fail);
      };
      const fail = (error: Error): void => {
        stopWaiting();
        reject(error);
      };
      this.waiting.add(fail);
      outcome.then((value) => {
        stopWaiting();
        resolve(value);
      }, fail);
    });
  }

  private async connect(): Promise<void> {
    const { address } = this;
    const tls = tlsOptionsFor(this.options, address.host);
    const reachable = reachableAddress(address, this.options.addressMap);
    const tcp = connect({ ...connectOptionsFor(reachable), autoSelectFamily: true, noDelay: true });
    const socket = (this.socket = tls === null ? tcp : connectTls({ ...tls, socket: tcp }));
    for (const layer of new Set([tcp, socket])) {
      layer.on('error', ({ code, message }: NodeJS.ErrnoException) => this.close(code ?? message));
    }
    socket.on('close', () => this.close());
    await new Promise((resolve) =>
      socket.once(tls === null ? 'connect' : 'secureConnect', resolve),
    );
    await this.attach(socket);
    socket.on('data', (chunk: Buffer) => {
      try {
        this.read(chunk);
      } catch (cause) {
        this.close((cause as Error).message);
      }
    });
  }

  /**
   * Neither redis-parser nor ioredis limits what it buffers, and redis-parser allocates a list as soon
   * as it has read the list's length. They therefore only get frames that have arrived whole.
   */
  private read(chunk: Buffer): void {
    const { scanner, assembly } = this;
    for (let start = 0; start < chunk.length && !this.isClosed;) {
      const end = scanner.scan(chunk, start, chunk.length);
      if (end === INCOMPLETE) return assembly.add(chunk.subarray(start), 0, MAX_REPLY_BYTES);
      this.receive(assembly.finish(chunk.subarray(start, end)));
      start = end;
    }
  }
}

export type ConnectionClass = new (address: Address, options: ControlOptions) => ControlConnection;

/** When only one side speaks TLS, the only sign is a hang-up or a timeout. */
export function mayBeTlsMismatch({ message }: Error, { tls }: TlsClientSettings): boolean {
  return [HUNG_UP, 'ECONNRESET', 'EPIPE', ...(tls ? ['ETIMEDOUT'] : [])].includes(message);
}
