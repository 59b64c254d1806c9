// SlowLog, which counts the latency of each command, and keeps the commands that were slow.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { Queue } from '../../io/queue.js';
import { requestsIn } from '../../resp/request-scanner.js';
import { microsBetween, microsSince } from '../../stats/clock.js';
import type { CommandTiming, TimedCommand } from '../../stats/command-timing.js';
import { Histogram } from '../../stats/histogram.js';
import type { Catalog } from '../spec/catalog.js';
import { keyPositionsOf } from '../spec/key-positions.js';

/** The first commands to be used get a histogram each, and all later ones share `other`. */
const MAX_HISTOGRAMS = 64;
const KEPT_BYTES = 160;

export interface SlowClient {
  readonly address: string;
  readonly name: Buffer | null;
  readonly user: { readonly name: string } | null;
}

/** A slow command. It has no argument but its first key, so it never shows a value or a password. */
export interface SlowEntry {
  readonly id: number;
  /** When the reply went out, in Unix milliseconds. */
  readonly at: number;
  readonly command: string;
  readonly key: Buffer | null;
  readonly client: string;
  readonly name: string;
  readonly user: string;
  /** The shard and the node are null for a command that was never sent. */
  readonly shard: string | null;
  readonly node: string | null;
  /** These three add up to the command's whole time. */
  readonly heldMicros: number;
  readonly nodeMicros: number;
  readonly behindMicros: number;
}

export class SlowLog {
  readonly latencyByCommand = new Map<string, Histogram>();
  private readonly queue = new Queue<SlowEntry>();
  private nextId = 0;

  constructor(
    private readonly settings: Settings['slowLog'],
    private readonly catalog: Pick<Catalog, 'table'>,
  ) {}

  /** The entries, with the newest first. */
  get entries(): SlowEntry[] {
    return this.queue.toArray().reverse().slice(0, this.settings.entries);
  }

  reset(): void {
    this.queue.drain();
  }

  /** Call when a command's reply goes out to its client. This is on the hot path. */
  note(command: TimedCommand, timing: CommandTiming, client: SlowClient): void {
    const micros = microsSince(timing.startedAt);
    (command.latency ??= this.histogramFor(command.entry.name)).add(micros);
    if (micros >= 1000 * this.settings.thresholdMs) this.add(command, timing, client);
  }

  private histogramFor(name: string): Histogram {
    const all = this.latencyByCommand;
    const label = all.has(name) || all.size < MAX_HISTOGRAMS ? name : 'other';
    if (!all.has(label)) all.set(label, new Histogram());
    return all.get(label)!;
  }

  private add({ entry }: TimedCommand, timing: CommandTiming, client: SlowClient): void {
    const { node, startedAt, answeredAt } = timing;
    const sentAt = node === null ? answeredAt : timing.sentAt;
    this.queue.push({
      id: this.nextId++,
      at: Date.now(),
      command: entry.name,
      key: this.firstKeyOf(timing),
      client: client.address,
      name: client.name?.toString('latin1', 0, KEPT_BYTES) ?? '',
      user: client.user?.name ?? 'default',
      shard: node?.shard ?? null,
      node: node && formatAddress(node.address),
      heldMicros: microsBetween(startedAt, sentAt),
      nodeMicros: microsBetween(sentAt, answeredAt),
      behindMicros: microsSince(answeredAt),
    });
    while (this.queue.length > this.settings.entries) this.queue.shift();
  }

  private firstKeyOf({ bytes, start, end }: CommandTiming): Buffer | null {
    for (const args of requestsIn(bytes.subarray(start, end))) {
      const command = this.catalog.table.find(args);
      const at = command && keyPositionsOf(command, args).keys?.[0];
      if (at !== undefined) return Buffer.from(args.slice(at).subarray(0, KEPT_BYTES));
    }
    return null;
  }
}
