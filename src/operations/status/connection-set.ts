// The connections of one look at a fleet. A server that has failed is not tried again, so one that is
// frozen costs one timeout, however much is asked of it.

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

/** Why a server gave no answer at all. */
export class Silence {
  constructor(
    readonly kind: 'unreachable' | 'denied',
    readonly reason: string,
  ) {}
}

export type Answer = Reply | Silence;

export class ConnectionSet {
  private readonly clients: OperatorClient[] = [];
  private readonly openings = new Map<string, Promise<OperatorClient | Silence>>();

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
    if (client instanceof Silence) return client;
    return client.call(...words).catch((error: Error) => {
      if (error instanceof ReplyError) return new ErrorReply(error.message);
      return new Silence('unreachable', error.message);
    });
  }

  private async open(section: Section, address: Address): Promise<OperatorClient | Silence> {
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
        return new Silence('denied', `${error.message}; ${advice}`);
      }
      const hint = mayBeTlsMismatch(error, options) ? `; ${tlsHint(options, section)}` : '';
      return new Silence('unreachable', `${error.message}${hint}`);
    }
  }
}

export async function withInquiry<T>(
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
