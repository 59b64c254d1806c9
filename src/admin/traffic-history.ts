// Turns the counters into a point a second, so that a page opened after the trouble still shows it.

import type { Shard } from '../shard/shard.js';
import { Histogram, quantileOf } from '../stats/histogram.js';
import type { Point } from './page/snapshot.js';
import type { AdminSources } from './admin-sources.js';

const KEPT_POINTS = 300;
const BEAT_MS = 100;
const BEATS_PER_POINT = 10;

export interface Pace {
  readonly rate: number;
  readonly p99Ms: number | null;
}

const total = (counts: ArrayLike<number>): number =>
  Array.from(counts).reduce((sum, it) => sum + it, 0);

function msAt(counts: ArrayLike<number>, quantile: number): number | null {
  const micros = quantileOf(counts, quantile);
  return micros === null ? null : Math.round(micros) / 1000;
}

export class TrafficHistory {
  readonly points: Point[] = [];
  readonly paces = new WeakMap<Shard, Pace>();
  readonly loopDelay = new Histogram();
  private readonly latencies = new WeakMap<Shard, Float64Array>();
  private readonly reads = new WeakMap<Shard, readonly [master: number, replica: number]>();
  private last = { at: performance.now(), commands: 0, errors: 0 };
  private beatAt = performance.now();
  private beats = 0;
  private readonly timer = setInterval(() => this.beat(), BEAT_MS).unref();

  constructor(private readonly sources: AdminSources) {
    this.pace(0);
  }

  close(): void {
    clearInterval(this.timer);
  }

  private beat(): void {
    const now = performance.now();
    this.loopDelay.add(Math.max(Math.round((now - this.beatAt - BEAT_MS) * 1000), 0));
    this.beatAt = now;
    if (++this.beats % BEATS_PER_POINT === 0) this.record(now);
  }

  private pace(commands: number): void {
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
      const before = this.latencies.get(shard);
      const counts = counters.latency.counts.map((count, n) => count - (before?.[n] ?? 0));
      counts.forEach((count, n) => (all[n]! += count));
      this.latencies.set(shard, counters.latency.counts.slice());
      this.paces.set(shard, { rate: perSecond(total(counts)), p99Ms: msAt(counts, 0.99) });
      const [master, replica] = this.reads.get(shard) ?? [0, 0];
      masterReads += counters.masterReads - master;
      replicaReads += counters.replicaReads - replica;
      this.reads.set(shard, [counters.masterReads, counters.replicaReads]);
    }
    const rate = perSecond(commands - last.commands);
    const point: Point = {
      at: Date.now(),
      rate,
      errorRate: perSecond(errors - last.errors),
      p50Ms: msAt(all, 0.5),
      p99Ms: msAt(all, 0.99),
      maxMs: msAt(all, 1),
      replicaShare:
        masterReads + replicaReads === 0 ? null : replicaReads / (masterReads + replicaReads),
    };
    if (points.push(point) > KEPT_POINTS) points.shift();
    this.last = { at, commands, errors };
    this.pace(rate);
  }
}
