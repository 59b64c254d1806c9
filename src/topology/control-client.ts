// Opens a plain connection for the control plane: it never reconnects, queues or resends.

import { Redis } from 'ioredis';
import type { Credentials, TlsClientSettings } from '../config/settings.js';
import type { Address } from '../io/address.js';
import { tlsOptionsFor } from '../io/tls.js';

export class CredentialsError extends Error {}

export type ControlOptions = Credentials & TlsClientSettings & { readonly timeoutMs: number };

export class ControlClient {
  readonly redis: Redis;
  private lastError: NodeJS.ErrnoException | null = null;

  constructor({ host, port }: Address, options: ControlOptions) {
    const { timeoutMs } = options;
    this.redis = new Redis({
      host,
      port,
      tls: tlsOptionsFor(options, host) ?? undefined,
      protocol: 2,
      lazyConnect: true,
      connectTimeout: timeoutMs,
      commandTimeout: timeoutMs,
      disconnectTimeout: 0,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      disableClientInfo: true,
      autoResendUnfulfilledCommands: false,
    });
    this.redis.on('error', (error: Error) => (this.lastError = error));
  }

  /** Rejects with a CredentialsError when the server wants other credentials. */
  async open({ username, password }: Credentials): Promise<void> {
    // ioredis hears only a socket's first error. TLS can give a second, which would end the process.
    setImmediate(() => this.redis.stream?.on('error', () => {}));
    await this.redis.connect().catch((error: Error) => {
      throw new Error(this.lastError?.code ?? (this.lastError ?? error).message);
    });
    try {
      if (password === undefined) await this.call('PING');
      else await this.call('AUTH', ...(username === undefined ? [] : [username]), password);
    } catch (error) {
      // The server's own words may quote the password, and ioredis attaches the command.
      if (!isReplyError(error)) throw new Error((error as Error).message); // eslint-disable-line preserve-caught-error
      if (password !== undefined) throw new CredentialsError('it rejects the credentials');
      if (error.message.startsWith('NOAUTH')) throw new CredentialsError('it needs a password');
    }
  }

  call(name: string, ...args: (string | number)[]): Promise<unknown> {
    return this.redis.call(name, ...args);
  }

  close(): void {
    this.redis.disconnect();
  }
}

/** True for an error that the server sent, as against a failure to reach it. */
export function isReplyError(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError';
}

/** Runs `use` on a connection that is closed afterwards. */
export async function withControlClient<T>(
  address: Address,
  options: ControlOptions,
  use: (client: ControlClient) => Promise<T>,
): Promise<T> {
  const client = new ControlClient(address, options);
  try {
    await client.open(options);
    return await use(client);
  } finally {
    client.close();
  }
}
