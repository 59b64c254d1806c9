// Samples the proxy's counters once a second and keeps the last five minutes, so that a page that
// is opened after an incident still shows it. The same timer measures the event loop's delay.

import type { Shard } from '../shard/shard.js';
import { Histogram, quantileOf } from '../stats/histogram.js';
import type { Point } from './page/snapshot.js';
import type { AdminSources } from './admin-sources.js';

const KEPT_POINTS = 300;
const TICK_MS = 100;
const TICKS_PER_POINT = 10;

/** One shard's commands per second and their latency, over the last second. */
export interface ShardTraffic {
  readonly rate: number;
  readonly p99Ms: number | null;
}

const total = (counts: ArrayLike<number>): number =>
  Array.from(counts).reduce((sum, it) => sum + it, 0);

function quantileMs(counts: ArrayLike<number>, quantile: number): number | null {
  const micros = quantileOf(counts, quantile);
  return micros === null ? null : Math.round(micros) / 1000;
}

export class TrafficHistory {
  readonly points: Point[] = [];
  readonly trafficByShard = new WeakMap<Shard, ShardTraffic>();
  readonly loopDelay = new Histogram();
  /** Each shard's latency buckets at the previous point. The next point is the difference. */
  private readonly lastLatencies = new WeakMap<Shard, Float64Array>();
  /** Each shard's counts of reads at the previous point. */
  private readonly lastReads = new WeakMap<Shard, readonly [master: number, replica: number]>();
  private last = { at: performance.now(), commands: 0, errors: 0 };
  private lastTickAt = performance.now();
  private ticks = 0;
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref();

  constructor(private readonly sources: AdminSources) {
    this.updateKeySampler(0);
  }

  close(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    const now = performance.now();
    this.loopDelay.add(Math.max(Math.round((now - this.lastTickAt - TICK_MS) * 1000), 0));
    this.lastTickAt = now;
    if (++this.ticks % TICKS_PER_POINT === 0) this.record(now);
  }

  /** Tells the key sampler the rate of commands, from which it decides how often to sample. */
  private updateKeySampler(commands: number): void {
    const { sampler, settings } = this.sources;
    sampler.onSecond(settings.page.sampleKeys ? commands : null);
  }

  private record(at: number): void {
    const { sources, last, points } = this;
    const commands = sources.catalog.table.commands.reduce((sum, { calls }) => sum + calls, 0);
    const errors = sources.clients.counters.errors.total;
    const perSecond = (count: number): number =>
      Math.round((10_000 * Math.max(count, 0)) / (at - last.at)) / 10;
    const all = new Histogram().counts;
    let [masterReads, replicaReads] = [0, 0];
    for (const shard of sources.layoutWatcher.router.shards) {
      const { counters } = shard.context;
      const before = this.lastLatencies.get(shard);
      const counts = counters.latency.counts.map((count, n) => count - (before?.[n] ?? 0));
      counts.forEach((count, n) => (all[n]! += count));
      this.lastLatencies.set(shard, counters.latency.counts.slice());
      this.trafficByShard.set(shard, {
        rate: perSecond(total(counts)),
        p99Ms: quantileMs(counts, 0.99),
      });
      const [master, replica] = this.lastReads.get(shard) ?? [0, 0];
      masterReads += counters.masterReads - master;
      replicaReads += counters.replicaReads - replica;
      this.lastReads.set(shard, [counters.masterReads, counters.replicaReads]);
    }
    const rate = perSecond(commands - last.commands);
    const point: Point = {
      at: Date.now(),
      rate,
      errorRate: perSecond(errors - last.errors),
      p50Ms: quantileMs(all, 0.5),
      p99Ms: quantileMs(all, 0.99),
      maxMs: quantileMs(all, 1),
      replicaShare:
        masterReads + replicaReads === 0 ? null : replicaReads / (masterReads + replicaReads),
    };
    if (points.push(point) > KEPT_POINTS) points.shift();
    this.last = { at, commands, errors };
    this.updateKeySampler(rate);
  }
}
