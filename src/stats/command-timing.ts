// What is recorded of a command on its way, for the slow log and the latency of each command. All
// times are `clock.micros`.

import type { Histogram } from './histogram.js';

export interface TimedCommand {
  readonly entry: { readonly name: string };
  /** The histogram that counts this command's latency. It is null until the command is first used. */
  latency: Histogram | null;
}

export interface NodeName {
  readonly shard: string;
  readonly address: { readonly host: string; readonly port: number };
}

export interface CommandTiming {
  /** Where and when the command, or its slowest part, was last sent. The node is null if it never was. */
  readonly node: NodeName | null;
  readonly sentAt: number;
  /** When the proxy took the command from its client's input. */
  readonly startedAt: number;
  /** When the reply was ready. It may then have waited for the replies to earlier commands. */
  readonly answeredAt: number;
  /** `bytes[start, end)` is the command, or the transaction that it runs. */
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}
