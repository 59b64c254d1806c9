// Drives redis-benchmark against one target, and measures the run.

import { findRedis } from '../../../src/operations/local-fleet/redis-binary.js';
import type { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { cpuSeconds } from './proc.js';
import { HOST } from './targets.js';
import type { Target } from './targets.js';
import { shapeFlags } from './workloads.js';
import type { Workload } from './workloads.js';

const KEYS = 10_000;
/** This many random SETs for each key leave fewer than 1% of them unwritten. */
const FILL_FACTOR = 5;
const GRACE_SECONDS = 60;

export interface Sample {
  /** This is in commands per second. */
  readonly throughput: number;
  readonly perCpuSecond: number;
  /** The percentiles are in milliseconds, and come from the slower pass. */
  readonly p50: number;
  readonly p99: number;
}

/** A pass is one of redis-benchmark's tests, and has one line in its CSV. */
interface Pass {
  readonly rate: number;
  readonly p50: number;
  readonly p99: number;
}

export class Load {
  /**
   * This is the number of requests in a pass. redis-benchmark takes a count and not a time, so
   * warmUp() finds the count.
   */
  private requests = 0;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly workload: Workload,
    private readonly target: Target,
    private readonly cpu: number,
    private readonly seconds: number,
  ) {}

  /** Writes the keys, then lengthens the runs until one tells how many requests fill the time. */
  async warmUp(): Promise<void> {
    const fill = shapeFlags({ ...this.workload, clients: 10, pipeline: this.keys < KEYS ? 1 : 16 });
    await this.benchmark(FILL_FACTOR * this.keys, [...fill, '-t', 'set'], 1);

    // This fills a near cache.
    if (this.workload.isReadOnly)
      await this.benchmark(FILL_FACTOR * this.keys, [...fill, '-t', 'get'], 1);
    this.resize(Math.min(this.keys, 500));
    for (;;) {
      const took = (this.requests * this.passes) / (await this.run()).throughput;
      this.resize(this.requests * Math.min(this.seconds / took, 5));
      if (took > this.seconds / 3) return;
    }
  }

  async run(): Promise<Sample> {
    const { mgetKeys } = this.workload;
    const commands = mgetKeys
      ? ['MGET', ...Array<string>(mgetKeys).fill('key:__rand_int__')]
      : ['-t', this.workload.isReadOnly ? 'get' : 'set,get'];
    const flags = [...shapeFlags(this.workload), ...commands];

    const cpuBefore = cpuSeconds(this.target.pid);
    const passes = this.workload.isMixed
      ? await this.setAndGetAtOnce()
      : await this.benchmark(this.requests, flags, this.passes);
    const cpu = cpuSeconds(this.target.pid) - cpuBefore;

    // redis-benchmark times a pass in whole milliseconds, which is precise enough only because runs
    // are long.
    const times = passes.map(({ rate }) => Math.max(this.requests / rate, 0.001));
    const took = this.workload.isMixed ? Math.max(...times) : times.reduce((sum, it) => sum + it);
    const total = this.requests * passes.length;
    return {
      throughput: total / took,
      perCpuSecond: total / cpu,
      p50: Math.max(...passes.map(({ p50 }) => p50)),
      p99: Math.max(...passes.map(({ p99 }) => p99)),
    };
  }

  private async setAndGetAtOnce(): Promise<Pass[]> {
    const half = shapeFlags({ ...this.workload, clients: this.workload.clients / 2 });
    const runs = ['set', 'get'].map((test) =>
      this.benchmark(this.requests, [...half, '-t', test], 1),
    );
    return (await Promise.all(runs)).flat();
  }

  private get keys(): number {
    return this.workload.keys ?? KEYS;
  }

  private get passes(): number {
    return this.workload.mgetKeys || this.workload.isReadOnly ? 1 : 2;
  }

  /** Rounds up to a whole batch from every client. */
  private resize(requests: number): void {
    const batch = this.workload.clients * (this.workload.pipeline ?? 1);
    this.requests = Math.ceil(requests / batch) * batch;
  }

  private async benchmark(requests: number, flags: string[], expected: number): Promise<Pass[]> {
    const command = findRedis().command.replace('server', 'benchmark');
    const common = ['-h', HOST, '-p', this.target.port, '-r', this.keys, '-n', requests, '--csv'];
    const child = this.sandbox.spawn(command, [...common.map(String), ...flags], this.cpu);
    const limitMs = (GRACE_SECONDS + 10 * this.seconds) * 1000;
    const deadline = setTimeout(() => child.signal('SIGKILL'), limitMs);
    await child.exited;
    clearTimeout(deadline);

    // redis-benchmark stops at the first error reply, so a full set of lines means that there was
    // none.
    const lines = child.output().match(/^"(SET|GET|MGET).*/gm) ?? [];
    if (lines.length !== expected) throw new Error(`${command} did not finish:\n${child.output()}`);
    return lines.map((line) => {
      const [, rate, , , p50, , p99] = line.replaceAll('"', '').split(',').map(parseFloat);
      return { rate: rate || Infinity, p50: p50!, p99: p99! };
    });
  }
}
