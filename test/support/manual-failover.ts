// A fleet and a proxy for one concurrent test, with the faults that real nodes produce on demand.

import type { TestContext } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import {
  startFleet,
  type FleetOptions,
  type LocalNode,
} from '../../src/operations/local-fleet/fleet.js';
import { Connection, ErrorReply } from './connection.js';
import { configFor, openProxy } from './proxy.js';

export const SHARD = 'shard-0';
/** Longer than any test. */
export const FOREVER_MS = 600_000;

export type Stage = Awaited<ReturnType<typeof stageFleet>>;

/** The code of an error reply; any other reply as it is. */
export function codeOf(reply: unknown): unknown {
  return reply instanceof ErrorReply ? reply.code : reply;
}

/** Sentinel never finds a node down here, so a master changes only when the test says so. */
export async function stageFleet(
  { expect, onTestFinished }: TestContext,
  options: Partial<FleetOptions> = {},
) {
  const fleet = await startFleet({
    shards: 1,
    replicas: 1,
    sentinels: 1,
    downAfterMs: FOREVER_MS,
    failoverTimeoutMs: FOREVER_MS,
    ...options,
  });
  onTestFinished(() => fleet.stop());
  const [master, ...replicas] = fleet.shards[0]!.nodes as [LocalNode, ...LocalNode[]];
  const sentinel = fleet.sentinels[0]!;

  return {
    fleet,
    /** The first master of the first shard. */
    master,
    replicas,
    replica: replicas[0]!,
    sentinel,

    async proxy(config: object = {}) {
      const proxy = await openProxy({ ...configFor(fleet), ...config });
      onTestFinished(() => proxy.close());
      return proxy;
    },

    /** A client that bypasses the proxy. */
    async connect(node: LocalNode) {
      const connection = await Connection.open(node.address);
      onTestFinished(() => connection.close());
      return connection;
    },

    async killAndFailOver() {
      await master.kill();
      await expect.poll(() => sentinel.call('SENTINEL', 'FAILOVER', SHARD)).toBe('OK');
    },

    /** Waits until every replica has all that the master has now. */
    async replicated() {
      const offset = await offsetOf(master);
      for (const node of replicas) {
        await expect.poll(() => offsetOf(node)).toBeGreaterThanOrEqual(offset);
      }
    },

    /** Waits until a client of that name has a command stopped by pauseWrites(). */
    async stopped(name = 'keelway') {
      const isStopped = (line: string) => /\bflags=\S*b/.test(line);
      await expect.poll(async () => (await clientsOf(master, name)).some(isStopped)).toBe(true);
    },
  };
}

/** Has the sentinel read its replicas' settings now, and not in ten seconds. It then lists so many. */
export async function refreshSentinel({ expect }: TestContext, stage: Stage, listed: number) {
  await stage.sentinel.call('SENTINEL', 'RESET', SHARD);
  const runIds = async () => {
    const replicas = (await stage.sentinel.call('SENTINEL', 'REPLICAS', SHARD)) as string[][];
    return replicas.map((fields) => fields[fields.indexOf('runid') + 1].length);
  };
  await expect.poll(runIds).toEqual(Array(listed).fill(40));
}

export function nameOf(node: LocalNode): string {
  return formatAddress(node.address);
}

export async function offsetOf(node: LocalNode): Promise<number> {
  return Number((await node.info('replication')).master_repl_offset);
}

/** The lines of CLIENT LIST for the clients of that name. */
export async function clientsOf(node: LocalNode, name = 'keelway'): Promise<string[]> {
  const list = String(await node.call('CLIENT', 'LIST'));
  return list.split('\n').filter((line) => new RegExp(` name=${name}[ :]`).test(line));
}

/** How often the node has run a command. */
export async function callsOf(node: LocalNode, command: string): Promise<number> {
  const line = (await node.info('commandstats'))[`cmdstat_${command}`] ?? 'calls=0';
  return Number(/calls=(\d+)/.exec(line)![1]);
}

/** A master then leaves writes unanswered; a replica stops applying its master's stream. */
export async function pauseWrites(node: LocalNode): Promise<void> {
  await node.call('CLIENT', 'PAUSE', FOREVER_MS, 'WRITE');
}

export async function resumeWrites(node: LocalNode): Promise<void> {
  await node.call('CLIENT', 'UNPAUSE');
}

/** Breaks a replica's link, and keeps it from making another. */
export async function cutOff(replica: LocalNode): Promise<void> {
  await replica.call('CONFIG', 'SET', 'masterauth', 'not-the-password');
  await replica.call('CLIENT', 'KILL', 'TYPE', 'master');
}

export async function reconnect(replica: LocalNode): Promise<void> {
  await replica.call('CONFIG', 'SET', 'masterauth', '');
}
