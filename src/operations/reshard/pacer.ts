// Decides when each batch of a reshard may move, and how large it is.

import { setTimeout as sleep } from 'node:timers/promises';
import { BATCH_KEYS } from '../../migration/key-migrator.js';

export interface Pacer {
  readonly batchKeys: number;
  /** Runs `move` when its turn has come. `target` is the index of the shard that its keys go to. */
  run<T>(target: number, keys: number, move: () => Promise<T>): Promise<T>;
  /** Call after each page of a scan. */
  restAfterScan(): Promise<void>;
}

/** Under a rate limit, batches are made small enough that about this many go each second. */
const BATCHES_PER_SECOND = 20;

/** Moves `rate` keys a second, which may be Infinity, whatever that costs the clients. */
export class FixedRatePacer implements Pacer {
  readonly batchKeys: number;
  private nextAt = 0;

  constructor(private readonly rate: number) {
    this.batchKeys = Math.min(BATCH_KEYS, Math.ceil(rate / BATCHES_PER_SECOND));
  }

  async run<T>(_target: number, keys: number, move: () => Promise<T>): Promise<T> {
    const now = performance.now();
    this.nextAt = Math.max(this.nextAt, now) + (1000 * keys) / this.rate;
    if (this.nextAt > now) await sleep(this.nextAt - now);
    return move();
  }

  async restAfterScan(): Promise<void> {}
}

/**
 * Once a second the move stops for a moment. More commands than this in that moment are clients'. The second
 * check comes sooner, because the first may count commands with which the move itself starts.
 */
const CHECK = { everyMs: 1000, secondAfterMs: 100, forMs: 30, commands: 10 };
/** With clients, the rest after a batch is this share of the batch's own time. */
const REST = { share: 1, longestMs: 1000, afterScanMs: 2 };
/** The rests start longer by this share, because the proxies have most to do at the start of a move. */
const SLOW_START = { share: 6, ms: 1500 };

/**
 * Moves at full speed while the masters have no clients. While they have, each target shard gets one
 * batch at a time, and a rest after it. The rest grows with the batch's time, so slow nodes get longer rests.
 */
export class YieldingPacer implements Pacer {
  readonly batchKeys = BATCH_KEYS;
  private readonly startedAt = performance.now();
  private hasClients = true;
  private checkDueAt = 0;
  private check: Promise<void> = Promise.resolve();
  private readonly running = new Set<Promise<unknown>>();
  /** For each target, a promise for the end of the rest after its latest batch. */
  private readonly turns = new Map<number, Promise<unknown>>();

  /** `countCommands` gives how many commands each master has run since it started. */
  constructor(private readonly countCommands: () => Promise<number[]>) {}

  run<T>(target: number, _keys: number, move: () => Promise<T>): Promise<T> {
    const turn = this.hasClients ? this.turns.get(target) : undefined;
    let tookMs = 0;
    const moved = Promise.resolve(turn).then(async () => {
      await this.checkIfDue();
      const startedAt = performance.now();
      const running = move();
      this.running.add(running);
      return running.finally(() => {
        this.running.delete(running);
        tookMs = performance.now() - startedAt;
      });
    });
    const rest = (): Promise<void> => this.restAfterBatch(tookMs);
    this.turns.set(target, moved.then(rest, rest));
    return moved;
  }

  async restAfterScan(): Promise<void> {
    if (this.hasClients) await sleep(REST.afterScanMs);
  }

  private async restAfterBatch(tookMs: number): Promise<void> {
    const earliness = Math.max(1 - (performance.now() - this.startedAt) / SLOW_START.ms, 0);
    const share = REST.share + SLOW_START.share * earliness;
    if (this.hasClients) await sleep(Math.min(tookMs * share, REST.longestMs));
  }

  private checkIfDue(): Promise<void> {
    if (performance.now() < this.checkDueAt) return this.check;
    const gapMs = this.checkDueAt === 0 ? CHECK.secondAfterMs : CHECK.everyMs;
    this.checkDueAt = Infinity;
    return (this.check = this.lookForClients().finally(
      () => (this.checkDueAt = performance.now() + gapMs),
    ));
  }

  private async lookForClients(): Promise<void> {
    await Promise.allSettled(this.running);
    const before = await this.countCommands();
    await sleep(CHECK.forMs);
    const after = await this.countCommands();
    this.hasClients = after.some((count, n) => !(count - before[n]! <= CHECK.commands));
  }
}
