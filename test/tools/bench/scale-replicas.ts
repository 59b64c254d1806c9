// Measures how reads spread over more and more replicas. The reads are so costly that Redis is the
// bottleneck.

import { setTimeout as sleep } from 'node:timers/promises';
import { startProxy } from '../../../src/index.js';
import { formatAddress, type Address } from '../../../src/io/address.js';
import { startFleet, type LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import { Connection } from '../../support/connection.js';
import { table, whole } from './report.js';
import { DOWN_AFTER_MS } from './targets.js';

const CLIENTS = 24;
const VALUE_BYTES = 4 * 1024 * 1024;
const SECONDS = 4;

async function readsOn(node: LocalNode): Promise<number> {
  return Number(
    /calls=(\d+)/.exec((await node.info('commandstats')).cmdstat_bitcount ?? '')?.[1] ?? 0,
  );
}

async function rowFor(replicas: number): Promise<string[]> {
  const fleet = await startFleet({ shards: 1, replicas, sentinels: 1, downAfterMs: DOWN_AFTER_MS });
  const { name, nodes } = fleet.shards[0]!;
  const sentinels = fleet.sentinels.map(({ address }) => formatAddress(address));
  const proxy = await startProxy({
    listen: 0,
    sentinels,
    shards: [name],
    log: { level: 'silent' },
  });
  try {
    await nodes[0]!.call('SETRANGE', 'bits', VALUE_BYTES, 'x');
    await sleep(2000);
    const clients = await Promise.all(
      Array.from({ length: CLIENTS }, () => Connection.open(proxy.address as Address)),
    );
    const endsAt = performance.now() + 1000 * SECONDS;
    await Promise.all(
      clients.map(async (client) => {
        while (performance.now() < endsAt) await client.call('BITCOUNT', 'bits');
        client.close();
      }),
    );
    const reads = await Promise.all(nodes.map(readsOn));
    const total = reads.reduce((sum, it) => sum + it, 0);
    return [
      String(replicas),
      whole(total / SECONDS),
      `${whole((100 * Math.max(...reads)) / total)}%`,
    ];
  } finally {
    await proxy.close();
    await fleet.stop();
  }
}

export async function replicaTable(): Promise<string> {
  const rows = [['replicas', 'reads/s', "busiest node's share"]];
  for (const replicas of [1, 2, 4]) rows.push(await rowFor(replicas));
  return table(rows);
}
