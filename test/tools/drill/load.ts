// Keeps the writers and readers going, each with one command or pipeline in flight.

import type { Address } from '../../../src/io/address.js';
import { retry } from '../../../src/operations/local-fleet/retry.js';
import { TimedClient } from './timed-client.js';
import { CountingClient } from './counting-client.js';
import type { Keyspace } from './keyspace.js';
import { Reader } from './reader.js';
import { Writer } from './writer.js';

const WRITERS = 8;
/** This many of the writers, the last ones, send pipelines. */
const PIPELINING_WRITERS = 2;
const READERS = 2;
const COUNTERS = 4;
const WRITES_OF_PROGRESS = 30;
/** This is longer than the default hold, after which the proxy must have answered. */
export const LAST_REPLY_MS = 35_000;

export class Load {
  readonly writers: Writer[] = [];
  readonly readers: Reader[] = [];
  readonly counters: CountingClient[] = [];
  /** These writers bypass the proxies, so only their acknowledged writes are of interest. */
  readonly directWriters: Writer[] = [];
  private readonly clients: TimedClient[] = [];
  private readonly loops: Promise<void>[] = [];
  private isStopping = false;

  constructor(
    private readonly keyspace: Keyspace,
    private readonly signal: AbortSignal,
  ) {}

  /** Neighbouring writers use different proxies; with `sharedKeys`, each pair has the same keys. */
  async start(proxies: readonly Address[], sharedKeys: boolean): Promise<void> {
    const { keyspace } = this;
    for (let n = 0; n < WRITERS; n++) {
      const proxy = proxies[n % proxies.length]!;
      const keys = keyspace.onEachPath(`log-${sharedKeys ? Math.floor(n / 2) : n}`);
      const writer = new Writer(`w${n}`, keys, await this.connect(proxy));
      this.writers.push(writer);
      if (n >= WRITERS - PIPELINING_WRITERS) {
        this.repeat(writer.client, () => writer.pipeline());
      } else {
        const checker = await this.connect(proxy);
        this.repeat(writer.client, () => writer.takeTurns(checker));
      }
    }
    for (let n = 0; n < READERS; n++) {
      const client = await this.connect(proxies[n % proxies.length]!);
      const reader = new Reader(keyspace.read, client);
      this.readers.push(reader);
      this.repeat(client, () => reader.readNext());
    }
  }

  /**
   * Adds the clients that expect every reply to be exact. Use them only where no write may be lost.
   */
  async count(proxies: readonly Address[]): Promise<void> {
    for (let n = 0; n < COUNTERS; n++) {
      const client = await this.connect(proxies[n % proxies.length]!);
      const counter = new CountingClient(`count-${n}`, this.keyspace, client);
      this.counters.push(counter);
      this.repeat(client, () => counter.pipeline());
    }
  }

  /** Writes straight to a shard's master from now until that node refuses or hangs up. */
  async writeDirectly(shard: number, master: Address): Promise<void> {
    const name = `direct-${this.directWriters.length}`;
    const key = this.keyspace.onEachPath(name)[shard]!;
    const writer = new Writer(name, [key], await this.connect(master));
    this.directWriters.push(writer);
    if (!(await writer.writeOnce(key))) throw new Error('the master refused a direct write');
    this.repeat(writer.client, async () => {
      if (!(await writer.writeOnce(key))) writer.client.close();
    });
  }

  /** Waits until every writer has had more writes acknowledged for each of its lists. */
  async progress(): Promise<void> {
    const counts = (): number[] => this.writers.flatMap((writer) => writer.acknowledged);
    const before = counts();
    await retry('writes to be acknowledged', this.signal, async () => {
      const stuck = counts().filter((count, n) => count < before[n]! + WRITES_OF_PROGRESS);
      if (stuck.length > 0) throw new Error(`${stuck.length} lists take no writes`);
    });
  }

  /** Waits for the replies that are owed. Those that never come are recorded as errors. */
  async stop(): Promise<void> {
    this.isStopping = true;
    const hangUp = (): void => this.clients.forEach((client) => client.close());
    const deadline = setTimeout(hangUp, LAST_REPLY_MS);
    await Promise.all(this.loops);
    clearTimeout(deadline);
    hangUp();
  }

  private async connect(address: Address): Promise<TimedClient> {
    const client = await TimedClient.open(address);
    this.clients.push(client);
    return client;
  }

  private repeat(client: TimedClient, step: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      while (!this.isStopping && !client.isClosed) await step();
    };
    this.loops.push(loop());
  }
}
