// Clusters, proxies and counting clients for the tests of discovery, switchover and moves.

import { expect, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import {
  startCluster,
  type ClusterOptions,
  type LocalCluster,
  type LocalNode,
} from '../../src/operations/local-fleet/cluster.js';
import { slotOfKey } from '../../src/placement/slots.js';
import type { Connection } from './connection.js';
import { openProxy } from './proxy.js';

export const nameOf = ({ address }: LocalNode) => formatAddress(address);
export const seeded = (...nodes: LocalNode[]) => ({ cluster: nodes.map(nameOf) });
export const slotOf = (key: string) => slotOfKey(Buffer.from(key), 0, Buffer.byteLength(key));
export const keysNamed = (prefix: string, length: number) =>
  Array.from({ length }, (_, n) => `${prefix}:${n}`);

/** A cluster that lasts for the current test. */
export async function testCluster(options: Partial<ClusterOptions> = {}): Promise<LocalCluster> {
  const cluster = await startCluster({ masters: 2, replicas: 0, ...options });
  onTestFinished(() => cluster.stop());
  return cluster;
}

/** A proxy that lasts for the current test. */
export async function proxyWith(config: object) {
  const proxy = await openProxy(config);
  onTestFinished(() => proxy.close());
  return proxy;
}

export async function clientWith(config: object): Promise<Connection> {
  return (await proxyWith(config)).connect();
}

/** How often the nodes have run a command, as INFO names it. */
export async function callsOn(nodes: readonly LocalNode[], command: string): Promise<number> {
  const stats = await Promise.all(nodes.map((node) => node.info('commandstats')));
  const counts = stats.map((it) => /^calls=(\d+)/.exec(it[`cmdstat_${command}`] ?? '')?.[1] ?? 0);
  return counts.reduce<number>((sum, it) => sum + Number(it), 0);
}

/** Pipelines an INCR of each key and an MGET of them all, and notes each reply that is not exact. */
export function countUp(client: Connection, keys: readonly string[]) {
  const surprises: string[] = [];
  const state = { rounds: 0, isStopped: false };
  const done = (async () => {
    for (; !state.isStopped && surprises.length === 0; state.rounds++) {
      const n = state.rounds + 1;
      const replies = await client.pipeline([...keys.map((it) => ['INCR', it]), ['MGET', ...keys]]);
      const expected = [...keys.map(() => n), keys.map(() => String(n))];
      const seen = JSON.stringify(replies);
      if (seen !== JSON.stringify(expected)) surprises.push(`round ${n}: ${seen}`);
    }
  })().catch((error: Error) => surprises.push(error.message));
  async function round() {
    const goal = state.rounds + 1;
    await expect.poll(() => state.rounds > goal || surprises.length > 0).toBe(true);
  }
  return {
    /** Waits for a whole round that starts after this call. */
    round,
    /** Ends after one more round, and resolves with the surprises. */
    async stop() {
      await round();
      state.isStopped = true;
      await done;
      return surprises;
    },
  };
}
