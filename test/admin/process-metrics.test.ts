// Scrapes a real `keelway serve` process for the metrics about the process and its reloads.

import { execFileSync } from 'node:child_process';
import { Agent, type RequestOptions } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { nameOf } from '../support/nodes.js';
import { openDescriptors, residentMegabytes } from '../support/process-usage.js';
import { testFleet } from '../support/proxy.js';
import { scratchFile } from '../support/scratch-file.js';
import { serve } from '../support/serve-process.js';
import { ask, findOnPath, scrape } from './admin-client.js';

async function serveWithAdmin() {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const adminAddress = { path: `${scratchFile('')}.sock` };
  const shards = [`only=${nameOf(fleet.shards[0]!.nodes[0]!)}`];
  const proxy = { ...(await serve({ shards, admin: adminAddress.path })), adminAddress };
  await expect.poll(() => scrape(proxy)).toMatchObject({ ready: 1 });
  return proxy;
}

it('counts failed reloads, and says whether the last one failed', async () => {
  const proxy = await serveWithAdmin();
  expect(await scrape(proxy)).toMatchObject({ reload_failures_total: 0, last_reload_failed: 0 });
  await proxy.reload('{ not a config');
  await proxy.reload({ reads: { from: 'nowhere' } });
  expect(await scrape(proxy)).toMatchObject({ reload_failures_total: 2, last_reload_failed: 1 });
  await proxy.reload();
  expect(await scrape(proxy)).toMatchObject({ reload_failures_total: 2, last_reload_failed: 0 });
});

it.runIf(findOnPath('prlimit'))('describes the process, even with no descriptor left', async () => {
  const proxy = await serveWithAdmin();
  const pid = proxy.child.pid!;
  const options: RequestOptions = { agent: new Agent({ keepAlive: true }) };
  onTestFinished(() => (options.agent as Agent).destroy());
  const figures = async (): Promise<Record<string, number>> => {
    const { body } = await ask(proxy, '/metrics', options);
    const lines = [...body.matchAll(/^(\w+) (\S+)$/gm)];
    return Object.fromEntries(lines.map(([, name, value]) => [name!, Number(value)]));
  };
  await expect.poll(async () => (await figures()).process_open_fds! - openDescriptors(pid)).toBe(0);
  const first = await figures();
  for (const name of ['cpu_seconds_total', 'resident_memory_bytes', 'start_time_seconds']) {
    expect(first[`process_${name}`]).toBeGreaterThan(0);
    expect(first[`keelway_${name}`]).toBe(first[`process_${name}`]);
  }
  expect(first.process_resident_memory_bytes! / 2 ** 20 / residentMegabytes(pid)).toBeCloseTo(1, 0);

  // The standard streams alone fill this limit. The scrape uses the connection that is open.
  execFileSync('prlimit', ['--pid', String(pid), '--nofile=3:']);
  const last = await figures();
  expect(last.process_max_fds).toBe(3);
  expect(last.process_open_fds).toBeGreaterThanOrEqual(3);
  expect(last.process_virtual_memory_bytes).toBeGreaterThan(last.keelway_resident_memory_bytes!);
});
