// Measures what one sidecar costs: its time to start and its idle memory, and its load on nodes and
// sentinels.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { startProxy } from '../../../src/index.js';
import { formatAddress, type Address } from '../../../src/io/address.js';
import {
  startFleet,
  type Fleet,
  type LocalNode,
} from '../../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { Connection } from '../../support/connection.js';
import { KEELWAY } from '../../support/keelway-path.js';
import { residentMegabytes } from '../../support/process-usage.js';
import { DOWN_AFTER_MS, HOST } from './targets.js';
import { table, whole } from './report.js';

const STARTS = 9;
const SIDECARS = 50;
/** This is longer than a proxy takes to slow its probes down. */
const REST_MS = 13_000;
const WINDOW_SECONDS = { none: 10, busy: 15, idle: 20 };

async function withFleet<T>(
  shards: number,
  use: (fleet: Fleet, config: object) => Promise<T>,
): Promise<T> {
  const fleet = await startFleet({ shards, replicas: 1, sentinels: 3, downAfterMs: DOWN_AFTER_MS });
  const sentinels = fleet.sentinels.map(({ address }) => formatAddress(address));
  return use(fleet, { sentinels, shards: fleet.shards.map(({ name }) => name) }).finally(() =>
    fleet.stop(),
  );
}

async function startOnce(file: string, port: number): Promise<[ms: number, megabytes: number]> {
  const startedAt = performance.now();
  // The environment is empty, because Node itself spends 40 ms on variables such as
  // NODE_EXTRA_CA_CERTS.
  const child = spawn(process.execPath, [KEELWAY, 'serve', '--config', file], { env: {} });
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => String(text).includes('"listening"') && resolve(null));
    child.once('exit', () => reject(new Error('the proxy did not start')));
  });
  const client = await Connection.open({ host: HOST, port });
  await client.call('GET', 'key');
  const ms = performance.now() - startedAt;
  await sleep(1000);
  const megabytes = residentMegabytes(child.pid!);
  client.close();
  child.kill();
  await once(child, 'exit');
  return [ms, megabytes];
}

export async function startUpTable(): Promise<string> {
  const rows = [['shards', 'ms to the first reply', 'idle MiB']];
  const sandbox = new Sandbox();
  const file = join(sandbox.directory, 'keelway.yaml');
  for (const shards of [4, 16]) {
    await withFleet(shards, async (_, config) => {
      const port = await sandbox.reservePort(HOST);
      writeFileSync(file, stringify({ ...config, listen: port, admin: 0 }));
      const starts: number[][] = [];
      while (starts.length < STARTS) starts.push(await startOnce(file, port));
      const middle = (n: number): number =>
        starts.map((it) => it[n]!).sort((a, b) => a - b)[STARTS >> 1]!;
      rows.push([String(shards), whole(middle(0)), whole(middle(1))]);
    });
  }
  await sandbox.close();
  return table(rows);
}

/**
 * Returns, for each node, its connections, its commands a second, and its microseconds of CPU a
 * second.
 */
async function loadOn(nodes: readonly LocalNode[], seconds: number): Promise<number[][]> {
  const read = (section: string, field: string): Promise<number[]> =>
    Promise.all(nodes.map(async (node) => Number((await node.info(section))[field])));
  const cpu = async (): Promise<number[]> => {
    const [user, system] = [await read('cpu', 'used_cpu_user'), await read('cpu', 'used_cpu_sys')];
    return user.map((it, n) => 1e6 * (it + system[n]!));
  };
  const cpuBefore = await cpu();
  const before = await read('stats', 'total_commands_processed');
  await sleep(1000 * seconds);
  const after = await read('stats', 'total_commands_processed');
  const cpuAfter = await cpu();
  const links = await read('clients', 'connected_clients');
  return nodes.map((_, n) => [
    links[n]!,
    (after[n]! - before[n]!) / seconds,
    (cpuAfter[n]! - cpuBefore[n]!) / seconds,
  ]);
}

export function fleetCostTable(): Promise<string> {
  return withFleet(4, async (fleet, config) => {
    const nodes = [...fleet.shards[0]!.nodes, fleet.sentinels[0]!];
    // The master's offset must keep moving, or its replica would not need to be probed.
    const writes = setInterval(() => void nodes[0]!.call('INCR', 'unread'), 200);
    const none = await loadOn(nodes, WINDOW_SECONDS.none);
    const settings = { ...config, listen: 0, log: { level: 'silent' as const } };
    const proxies = await Promise.all(Array.from({ length: SIDECARS }, () => startProxy(settings)));
    const clients = await Promise.all(
      proxies.map(({ address }) => Connection.open(address as Address)),
    );
    const keys = Array.from({ length: 40 }, (_, n) => `key:${n}`);
    await clients[0]!.call('MSET', ...keys.flatMap((key) => [key, 1]));
    // Each proxy reads from every shard each 50 ms. Those reads are taken off the replica's count
    // below.
    const traffic = setInterval(() => clients.forEach((it) => void it.call('MGET', ...keys)), 50);
    await sleep(4000);
    const busy = await loadOn(nodes, WINDOW_SECONDS.busy);
    busy[1]![1]! -= SIDECARS * 20;
    clearInterval(traffic);
    await sleep(REST_MS);
    const idle = await loadOn(nodes, WINDOW_SECONDS.idle);
    clearInterval(writes);
    for (const client of clients) client.close();
    await Promise.all(proxies.map((proxy) => proxy.close()));
    const each = (load: number[][], n: number, field: number): string =>
      ((load[n]![field]! - none[n]![field]!) / SIDECARS).toFixed(1);
    return table([
      ['per sidecar', 'connections', 'own commands/s, idle', 'in use', 'CPU µs/s, idle', 'in use'],
      ...['master', 'replica', 'sentinel'].map((role, n) => [
        role,
        each(idle, n, 0),
        each(idle, n, 1),
        each(busy, n, 1),
        each(idle, n, 2),
        // The replica's CPU time includes the clients' reads, so it is left out.
        role === 'replica' ? '' : each(busy, n, 2),
      ]),
    ]);
  });
}
