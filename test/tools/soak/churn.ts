// Runs a fixed number of clients that come and go at a bounded pace, beside some that never leave.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../../src/io/address.js';
import { Connection } from '../../support/connection.js';
import { FailoverError, VISITS, type Visit } from './visits.js';

const PAUSE_MS = 120;
/** This is longer than failover.holdMs, by when every command must have had some answer. */
const REPLY_TIMEOUT_MS = 45_000;

export class Churn {
  visits = 0;
  failoverErrors = 0;
  readonly faults: string[] = [];
  private isStopped = false;
  private readonly loops: Promise<void>[];
  private names = 0;

  constructor(private readonly address: Address) {
    const shortLived = Object.entries(VISITS).map(([kind, visit]) => this.repeat(kind, visit));
    this.loops = [...shortLived, this.repeat('resident', (connect) => this.stayConnected(connect))];
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    await Promise.all(this.loops);
  }

  /** These two connections must outlast every failover. */
  private async stayConnected(connect: () => Promise<Connection>): Promise<void> {
    const [subscriber, publisher] = [await connect(), await connect()];
    await subscriber.call('SUBSCRIBE', 'residents');
    while (!this.isStopped) {
      await publisher.pipeline([
        ['INCR', 'residents'],
        ['PUBLISH', 'residents', 'news'],
      ]);
      let reply = await subscriber.call('PING');
      while (Array.isArray(reply) && reply[0] === 'message') reply = await subscriber.next();
      await sleep(PAUSE_MS);
    }
  }

  private async repeat(kind: string, visit: Visit): Promise<void> {
    while (!this.isStopped) {
      const connections: Connection[] = [];
      const connect = async () => {
        const connection = await Connection.open(this.address);
        connection.socket.setTimeout(REPLY_TIMEOUT_MS, () => connection.close());
        connections.push(connection);
        return connection;
      };
      try {
        await visit(connect, `${kind}:${this.names++}`);
      } catch (error) {
        if (error instanceof FailoverError) this.failoverErrors++;
        else this.faults.push(`${kind}: ${(error as Error).message}`);
      }
      for (const connection of connections) connection.close();
      this.visits++;
      await sleep(PAUSE_MS);
    }
  }
}
