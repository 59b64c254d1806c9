// Sends GETs and SETs of random keys at a fixed rate, checks each reply, and times it. It does not
// wait for replies, so a stall shows in every command that it would have delayed.

import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import type { Address } from '../../../src/io/address.js';
import { Connection } from '../../support/connection.js';
import { keyAt, valueAt } from './reshard-data.js';

export const CONNECTIONS = 50;
export const COMMANDS_PER_SET = 5;
const MAX_UNANSWERED = 100_000;
const LAST_REPLY_MS = 35_000;

/** The times are in milliseconds. */
export interface Latency {
  readonly commands: number;
  readonly p50: number;
  readonly p99: number;
  readonly max: number;
}

export class SteadyLoad {
  private readonly startedAt = performance.now();
  private readonly timer = setInterval(() => this.sendDue(), 1);
  private sent = 0;
  private unanswered = 0;
  /** This collects the latency of each command sent since measure() began. */
  private waits: Promise<number>[] | null = null;
  private fault: string | null = null;

  /** `rate` is in commands a second. */
  static async start(proxy: Address, keys: number, rate: number): Promise<SteadyLoad> {
    const opening = Array.from({ length: CONNECTIONS }, () => Connection.open(proxy));
    return new SteadyLoad(await Promise.all(opening), keys, rate);
  }

  private constructor(
    private readonly connections: readonly Connection[],
    private readonly keys: number,
    private readonly rate: number,
  ) {}

  /** Times the commands that are sent while `work` runs. Throws if any reply has been wrong. */
  async measure<T>(work: () => Promise<T>): Promise<[Latency, T]> {
    const waits: Promise<number>[] = (this.waits = []);
    const result = await work();
    this.waits = null;
    const deadline = sleep(LAST_REPLY_MS, null, { ref: false });
    const sorted = (await Promise.race([Promise.all(waits), deadline]))?.sort((a, b) => a - b);
    if (sorted === undefined) throw new Error('a client was never answered');
    if (this.fault !== null) throw new Error(this.fault);
    const at = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1] ?? NaN;
    return [{ commands: sorted.length, p50: at(0.5), p99: at(0.99), max: at(1) }, result];
  }

  stop(): void {
    clearInterval(this.timer);
    for (const connection of this.connections) connection.close();
  }

  private sendDue(): void {
    const due = (this.rate * (performance.now() - this.startedAt)) / 1000;
    while (this.sent < due && this.fault === null) {
      const wait = this.send(this.connections[this.sent++ % CONNECTIONS]!);
      this.waits?.push(wait);
      if (this.unanswered > MAX_UNANSWERED) this.fault = 'the proxy cannot keep up; lower --load';
    }
  }

  private async send(connection: Connection): Promise<number> {
    const index = randomInt(this.keys);
    const isSet = randomInt(COMMANDS_PER_SET) === 0;
    const words = isSet ? ['SET', keyAt(index), valueAt(index)] : ['GET', keyAt(index)];
    const sentAt = performance.now();
    this.unanswered++;
    const reply = await connection.call(...words).catch((error: Error) => error);
    this.unanswered--;
    if (reply !== (isSet ? 'OK' : valueAt(index))) {
      this.fault ??= `${words.join(' ')} was answered with ${inspect(reply)}`;
    }
    return performance.now() - sentAt;
  }
}
