// Real clients carry on, on the same connections, while one master of three is killed under them.

import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { configFor, openProxy, type TestProxy } from '../support/proxy.js';
import { DRIVERS, type Client } from './drivers.js';
import { runTool, type ToolRun } from './run-tool.js';

const VICTIM = 0;
const ROUNDS = 10;
const BENCHMARK_CLIENTS = 5;
const PATIENCE = { timeout: 30_000, interval: 20 };

/** Counts up a key on each shard and reads them back, until it is stopped. It never retries. */
class Workload {
  rounds = 0;
  readonly failures: { command: string; key: string; message: string }[] = [];
  private isStopped = false;
  private readonly running: Promise<void>;

  constructor(
    readonly client: Client,
    readonly clientId: unknown,
    readonly keys: readonly string[],
  ) {
    this.running = this.run();
  }

  stop(): Promise<void> {
    this.isStopped = true;
    return this.running;
  }

  private async run(): Promise<void> {
    for (; !this.isStopped; this.rounds++) {
      for (const key of this.keys) {
        await this.send('INCR', key);
        await this.send('GET', key);
      }
      await this.send('MGET', ...this.keys);
    }
  }

  private async send(command: string, ...keys: string[]): Promise<void> {
    await this.client.call(command, ...keys).catch(({ message }: Error) => {
      this.failures.push({ command, key: keys.join(' '), message });
    });
  }
}

let fleet: Fleet;
let proxy: TestProxy;
let benchmark: ToolRun;
const workloads = new Map<string, Workload>();

async function moreRounds(): Promise<void> {
  const goals = [...workloads.values()].map((load) => ({ load, goal: load.rounds + ROUNDS }));
  await vi.waitUntil(() => goals.every(({ load, goal }) => load.rounds >= goal), PATIENCE);
}

beforeAll(async () => {
  fleet = await startFleet({ shards: 3, replicas: 1, sentinels: 3, downAfterMs: 120_000 });
  proxy = await openProxy(configFor(fleet));
  const observer = await proxy.connect();
  const clientCount = async () =>
    Number(/connected_clients:(\d+)/.exec(String(await observer.call('INFO', 'clients')))?.[1]);
  const master = await fleet.master(VICTIM);

  for (const { name, isSkipped, connect } of DRIVERS) {
    if (isSkipped) continue;
    const client = await connect(proxy.address);
    const keys = fleet.shards.map((_, shard) => proxy.keyOn(shard, name));
    workloads.set(name, new Workload(client, await client.call('CLIENT', 'ID'), keys));
  }
  await moreRounds();

  // The master is frozen first, so that a short benchmark cannot end before the kill.
  // redis-benchmark exits on any error, even INDOUBT, so it sends a read that only the master
  // serves.
  master.freeze();
  const expected = (await clientCount()) + BENCHMARK_CLIENTS;
  const args = `-c ${BENCHMARK_CLIENTS} -n 500 -r 1000 --csv TOUCH key:__rand_int__`;
  const run = runTool('benchmark', proxy.address, args);
  await vi.waitUntil(async () => (await clientCount()) >= expected, PATIENCE);
  await master.kill();

  // One sentinel alone notices, so the vote cannot split and no other master is suspected.
  const haste = ['quorum', 1, 'down-after-milliseconds', 500];
  await fleet.sentinels[0]!.call('SENTINEL', 'SET', fleet.shards[VICTIM]!.name, ...haste);

  await moreRounds();
  await Promise.all([...workloads.values()].map((load) => load.stop()));
  benchmark = await run;
});

afterAll(async () => {
  for (const load of workloads.values()) {
    void load.stop();
    load.client.close();
  }
  await proxy?.close();
  await fleet?.stop();
});

for (const { name, isSkipped } of DRIVERS) {
  describe.skipIf(isSkipped)(name, () => {
    it('keeps its connection', async () => {
      const { client, clientId } = workloads.get(name)!;
      expect(await client.call('CLIENT', 'ID')).toBe(clientId);
    });

    it('sees no error but INDOUBT, for the one write in flight to that master', () => {
      const { failures, keys } = workloads.get(name)!;
      const inDoubt = {
        command: 'INCR',
        key: keys[VICTIM],
        message: expect.stringMatching(/^INDOUBT /),
      };
      expect(failures).toEqual(failures.length === 0 ? [] : [inDoubt]);
    });

    it('has no write run twice, and none lost on the other shards', async () => {
      const { keys, rounds } = workloads.get(name)!;
      for (const [shard, key] of keys.entries()) {
        const count = Number(await (await fleet.master(shard)).call('GET', key));
        if (shard !== VICTIM) expect(count).toBe(rounds);
        // Replication is asynchronous, so the dead master may have taken writes with it.
        expect(count).toBeLessThanOrEqual(rounds);
        expect(count).toBeGreaterThanOrEqual(ROUNDS - 1);
      }
    });
  });
}

it('redis-benchmark finishes its run', () => {
  expect(benchmark).toEqual({ failure: null, stdout: expect.stringContaining('\n"TOUCH ') });
});
