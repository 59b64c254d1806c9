// Wraps one connection of the load. It sends each command once, and times the reply.

import type { Address } from '../../../src/io/address.js';
import type { Reply } from '../../../src/resp/decode.js';
import { command } from '../../../src/resp/encode.js';
import { Connection, ErrorReply } from '../../support/connection.js';
import { CLOSED } from './writer-history.js';

export class TimedClient {
  longestWaitMs = 0;
  isClosed = false;

  static async open(address: Address): Promise<TimedClient> {
    return new TimedClient(await Connection.open(address));
  }

  private constructor(private readonly connection: Connection) {
    void connection.closed.then(() => (this.isClosed = true));
  }

  /** Sends one pipeline. If the connection closes midway, the replies that came still count. */
  async send(commands: readonly string[][]): Promise<Reply[]> {
    const { connection } = this;
    const sentAt = performance.now();
    connection.socket.write(Buffer.concat(commands.map(command)));
    const replies = await Promise.all(
      commands.map(() => connection.next().catch(() => new ErrorReply(`${CLOSED} no reply came`))),
    );
    this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - sentAt);
    return replies;
  }

  close(): void {
    this.connection.close();
  }
}
