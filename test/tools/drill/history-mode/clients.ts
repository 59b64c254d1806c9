// Keeps the clients of a history going at a modest pace, and collects their operations.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../../../src/io/address.js';
import type { Dice } from '../../../fuzz/random.js';
import { Connection } from '../../../support/connection.js';
import { LAST_REPLY_MS } from '../load.js';
import { RecordedConnection } from './recorded-connection.js';
import type { Clock, Operation } from './recording.js';
import { RequestChooser } from './requests.js';
import type { SharedKeys } from './shared-keys.js';

/** A client pauses this long, on average, for each operation that it has sent. */
const PAUSE_MS = 10;
const HURRY_MS = 50;
const RECONNECT_MS = 50;
/** An impatient client hangs up after a time between these. */
const PATIENCE_MS = { least: 150, most: 400 };

interface Habits {
  readonly routes: readonly number[];
  readonly longestPipeline: number;
  readonly isImpatient?: boolean;
  readonly isReadOnly?: boolean;
}

export class Clients {
  readonly operations: Operation[] = [];
  private readonly open = new Set<RecordedConnection>();
  private readonly loops: Promise<void>[] = [];
  private connections = 0;
  private hurriesUntil = 0;
  private isStopping = false;

  constructor(
    private readonly keys: SharedKeys,
    private readonly now: Clock,
  ) {}

  start(proxies: readonly Address[], dice: Dice): void {
    const { routes } = this.keys;
    const habits: Habits[] = [
      { routes, longestPipeline: 1 },
      { routes, longestPipeline: 8 },
      { routes, longestPipeline: 2, isReadOnly: true },
      // A client that keeps to one route goes on while another shard is down.
      ...routes.flatMap((route) => [
        { routes: [route], longestPipeline: 4 },
        { routes: [route], longestPipeline: 2, isImpatient: true },
      ]),
    ];
    proxies.forEach((address, proxy) => {
      for (const each of habits) this.loops.push(this.run(address, proxy, each, dice.fork()));
    });
  }

  /** Makes the clients skip their pauses for a moment. */
  hurry(): void {
    this.hurriesUntil = this.now() + HURRY_MS;
  }

  /** Waits for the replies that are owed. Those that never come are recorded as CLOSED. */
  async stop(): Promise<void> {
    this.isStopping = true;
    const deadline = setTimeout(() => this.open.forEach((each) => each.close()), LAST_REPLY_MS);
    await Promise.all(this.loops);
    clearTimeout(deadline);
  }

  private async run(address: Address, proxy: number, habits: Habits, dice: Dice): Promise<void> {
    while (!this.isStopping) {
      const link = await Connection.open(address).catch(() => null);
      if (link === null) {
        await sleep(RECONNECT_MS);
        continue;
      }
      const connection = new RecordedConnection(link, ++this.connections, proxy, this.now);
      this.open.add(connection);
      await this.use(connection, habits, dice);
      connection.close();
      this.open.delete(connection);
    }
  }

  private async use(connection: RecordedConnection, habits: Habits, dice: Dice): Promise<void> {
    const { routes, longestPipeline, isImpatient = false, isReadOnly = false } = habits;
    const { least, most } = PATIENCE_MS;
    const chooser = new RequestChooser(dice, this.keys, routes);
    while (!this.isStopping && !connection.isClosed) {
      const requests = chooser.pipeline(1 + dice.below(longestPipeline), isReadOnly);
      const patienceMs = isImpatient ? least + dice.below(most - least) : undefined;
      const operations = await connection.send(requests, patienceMs);
      this.operations.push(...operations);
      // Some pauses are skipped, so that a request can follow a reply sooner than replication does.
      const pauseMs = dice.oneIn(3) ? 0 : dice.below(3 * PAUSE_MS * operations.length);
      if (pauseMs > 0 && this.now() > this.hurriesUntil) await sleep(pauseMs);
    }
  }
}
