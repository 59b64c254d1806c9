// Holds the connections that one run of status or doctor uses. A server that has failed is not
// tried again, so a frozen server costs one timeout however many commands are meant for it.

import type { Settings } from '../../config/settings.js';
import { formatAddress, type Address } from '../../io/address.js';
import { tlsHint } from '../../io/tls.js';
import { ErrorReply, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import { OperatorClient } from '../operator-client.js';
import {
  CredentialsError,
  mayBeTlsMismatch,
  optionsFor,
  ReplyError,
  type Section,
} from '../../topology/control-connection.js';

/** Stands in for a reply when a server could not be reached or refused the login, and says why. */
export class NoAnswer {
  constructor(
    readonly kind: 'unreachable' | 'denied',
    readonly reason: string,
  ) {}
}

export type Answer = Reply | NoAnswer;

export class ConnectionSet {
  private readonly clients: OperatorClient[] = [];
  private readonly openings = new Map<string, Promise<OperatorClient | NoAnswer>>();

  constructor(readonly settings: Settings) {}

  node(address: Address, ...words: Word[]): Promise<Answer> {
    return this.ask('backend', address, words);
  }

  sentinel(address: Address, ...words: Word[]): Promise<Answer> {
    return this.ask('sentinel', address, ['SENTINEL', ...words]);
  }

  close(): void {
    for (const client of this.clients) client.close();
  }

  private async ask(section: Section, address: Address, words: Word[]): Promise<Answer> {
    const key = `${section} ${formatAddress(address)}`;
    if (!this.openings.has(key)) this.openings.set(key, this.open(section, address));
    const client = await this.openings.get(key)!;
    if (client instanceof NoAnswer) return client;
    return client.call(...words).catch((error: Error) => {
      if (error instanceof ReplyError) return new ErrorReply(error.message);
      return new NoAnswer('unreachable', error.message);
    });
  }

  private async open(section: Section, address: Address): Promise<OperatorClient | NoAnswer> {
    const options = optionsFor(this.settings, section);
    const client = new OperatorClient(address, options);
    this.clients.push(client);
    try {
      await client.open();
      return client;
    } catch (cause) {
      const error = cause as Error;
      if (error instanceof CredentialsError) {
        const advice = `check ${section}.username and ${section}.password`;
        return new NoAnswer('denied', `${error.message}; ${advice}`);
      }
      const hint = mayBeTlsMismatch(error, options) ? `; ${tlsHint(options, section)}` : '';
      return new NoAnswer('unreachable', `${error.message}${hint}`);
    }
  }
}

export async function withConnections<T>(
  settings: Settings,
  use: (connections: ConnectionSet) => Promise<T>,
): Promise<T> {
  const connections = new ConnectionSet(settings);
  try {
    return await use(connections);
  } finally {
    connections.close();
  }
}
