// Keeps the clients of a history going at a modest pace, and collects their operations.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../../../src/io/address.js';
import type { SeededRandom } from '../../../fuzz/random.js';
import { Connection } from '../../../support/connection.js';
import { LAST_REPLY_MS } from '../load.js';
import { RecordedConnection } from './recorded-connection.js';
import type { Clock, Operation } from './recording.js';
import { RequestChooser } from './requests.js';
import type { SharedKeys } from './shared-keys.js';

/** A client pauses this long, on average, for each operation that it has sent. */
const PAUSE_MS = 10;
const SKIP_PAUSES_MS = 50;
const RECONNECT_MS = 50;
/** An impatient client hangs up after a time between these. */
const PATIENCE_MS = { least: 150, most: 400 };

interface Behaviour {
  readonly paths: readonly number[];
  readonly longestPipeline: number;
  readonly isImpatient?: boolean;
  readonly isReadOnly?: boolean;
}

export class Clients {
  readonly operations: Operation[] = [];
  private readonly open = new Set<RecordedConnection>();
  private readonly loops: Promise<void>[] = [];
  private connections = 0;
  private skipsPausesUntil = 0;
  private isStopping = false;

  constructor(
    private readonly keys: SharedKeys,
    private readonly now: Clock,
  ) {}

  start(proxies: readonly Address[], random: SeededRandom): void {
    const { paths } = this.keys;
    const behaviour: Behaviour[] = [
      { paths, longestPipeline: 1 },
      { paths, longestPipeline: 8 },
      { paths, longestPipeline: 2, isReadOnly: true },
      // A client whose keys are all on one path goes on while another shard is down.
      ...paths.flatMap((path) => [
        { paths: [path], longestPipeline: 4 },
        { paths: [path], longestPipeline: 2, isImpatient: true },
      ]),
    ];
    proxies.forEach((address, proxy) => {
      for (const each of behaviour) this.loops.push(this.run(address, proxy, each, random.fork()));
    });
  }

  /** Makes the clients skip their pauses for a moment. */
  skipPauses(): void {
    this.skipsPausesUntil = this.now() + SKIP_PAUSES_MS;
  }

  /** Waits for the replies that are owed. Those that never come are recorded as CLOSED. */
  async stop(): Promise<void> {
    this.isStopping = true;
    const deadline = setTimeout(() => this.open.forEach((each) => each.close()), LAST_REPLY_MS);
    await Promise.all(this.loops);
    clearTimeout(deadline);
  }

  private async run(
    address: Address,
    proxy: number,
    behaviour: Behaviour,
    random: SeededRandom,
  ): Promise<void> {
    while (!this.isStopping) {
      const link = await Connection.open(address).catch(() => null);
      if (link === null) {
        await sleep(RECONNECT_MS);
        continue;
      }
      const connection = new RecordedConnection(link, ++this.connections, proxy, this.now);
      this.open.add(connection);
      await this.use(connection, behaviour, random);
      connection.close();
      this.open.delete(connection);
    }
  }

  private async use(
    connection: RecordedConnection,
    behaviour: Behaviour,
    random: SeededRandom,
  ): Promise<void> {
    const { paths, longestPipeline, isImpatient = false, isReadOnly = false } = behaviour;
    const { least, most } = PATIENCE_MS;
    const chooser = new RequestChooser(random, this.keys, paths);
    while (!this.isStopping && !connection.isClosed) {
      const requests = chooser.pipeline(1 + random.below(longestPipeline), isReadOnly);
      const patienceMs = isImpatient ? least + random.below(most - least) : undefined;
      const operations = await connection.send(requests, patienceMs);
      this.operations.push(...operations);
      // Some pauses are skipped, so that a request can follow a reply sooner than replication does.
      const pauseMs = random.oneIn(3) ? 0 : random.below(3 * PAUSE_MS * operations.length);
      if (pauseMs > 0 && this.now() > this.skipsPausesUntil) await sleep(pauseMs);
    }
  }
}
