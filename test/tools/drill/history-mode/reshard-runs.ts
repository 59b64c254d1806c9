// Runs `keelway reshard` until it succeeds, as an operator would after a fault has made it exit.

import { setTimeout as sleep } from 'node:timers/promises';
import { FIRST_SHARDS } from '../keyspace.js';
import { spawnReshard } from '../reshard-process.js';
import type { DrillContext } from '../drill-context.js';
import type { Clock, Period } from './recording.js';
import { SHARDS } from './schedule.js';

const RERUN_AFTER_MS = 1000;

export interface ReshardRun extends Period {
  readonly lastLine: string;
}

export class ReshardRuns {
  /** These are the runs that have exited. */
  readonly runs: ReshardRun[] = [];
  /** This lasts from the start of the first run until one succeeds. */
  readonly period = { from: Infinity, until: Infinity };
  private error: Error | null = null;

  constructor(
    private readonly drill: DrillContext,
    private readonly now: Clock,
  ) {}

  /** `rate` is in keys a second. The runs end when the stage's sandbox closes. */
  start(delayMs: number, rate: number): void {
    this.repeat(delayMs, rate).catch((error: Error) => (this.error = error));
  }

  async succeeded(): Promise<void> {
    await this.drill.until('keelway reshard to succeed', async () => {
      if (this.period.until < Infinity) return;
      throw this.error ?? new Error(this.runs.at(-1)?.lastLine ?? 'its first run has not ended');
    });
  }

  private async repeat(delayMs: number, rate: number): Promise<void> {
    const { sandbox, configFor, transcript } = this.drill;
    const { signal } = sandbox;
    await sleep(delayMs, undefined, { signal });
    this.period.from = this.now();
    for (;;) {
      const from = this.now();
      const child = spawnReshard(sandbox, configFor(FIRST_SHARDS), configFor(SHARDS), rate);
      transcript.push(() => child.output());
      await child.exited;
      signal.throwIfAborted();
      const lastLine = child.output().trim().split('\n').at(-1)!;
      this.runs.push({ from, until: this.now(), lastLine });
      if (child.exitCode === 0) break;
      await sleep(RERUN_AFTER_MS, undefined, { signal });
    }
    this.period.until = this.now();
  }
}
