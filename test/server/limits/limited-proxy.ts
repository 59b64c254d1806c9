// Starts a proxy with small limits in front of two plain nodes, and a bystander client that must go
// on being served.

import { afterAll, beforeAll, expect } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { command, type Word } from '../../../src/resp/encode.js';
import type { Connection } from '../../support/connection.js';
import { testProxy, type TestProxy } from '../../support/proxy.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

export async function setUpLimitedProxy(fleet: Fleet, config: object = {}) {
  const proxy = await testProxy(fleet, config);
  const bystander = await proxy.connect();
  return {
    proxy,
    bystander,
    client: await proxy.connect(),
    node: fleet.shards[0]!.nodes[0]!,
    /** Returns a key that lives on `node`. */
    key: (prefix: string) => proxy.keyOn(0, prefix),
    async expectOthersServed(shard = 0) {
      const key = proxy.keyOn(shard, 'bystander');
      const value = String(Math.random());
      const replies = await bystander.pipeline([
        ['SET', key, value],
        ['GET', key],
      ]);
      expect(replies).toEqual(['OK', value]);
    },
  };
}

/** Starts nodes that a file's tests share. Each call of the result empties them for a new proxy. */
export function limitedProxiesOnSharedFleet() {
  let fleet: Fleet;
  beforeAll(async () => {
    fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0 });
  });
  afterAll(() => fleet.stop());
  return async (config: object = {}) => {
    await Promise.all(fleet.shards.map(({ nodes }) => nodes[0]!.call('FLUSHALL')));
    return setUpLimitedProxy(fleet, config);
  };
}

export function repeated(count: number, ...commands: Word[][]): Buffer {
  return Buffer.concat(Array<Buffer>(count).fill(Buffer.concat(commands.map(command))));
}

/** Returns the reasons that the proxy has logged for closing clients. */
export function closeReasonsIn({ logs }: TestProxy): string[] {
  return logs.filter(({ msg }) => msg === 'closing a client').map(({ reason }) => String(reason));
}

/**
 * Returns one numeric field of a named client's line in CLIENT LIST, or NaN once the client has
 * gone.
 */
export async function clientField(asker: Connection, name: string, field: string): Promise<number> {
  const lines = String(await asker.call('CLIENT', 'LIST')).split('\n');
  const line = lines.find((it) => it.includes(` name=${name} `)) ?? '';
  return Number(new RegExp(` ${field}=(\\d+)`).exec(line)?.[1]);
}

/**
 * Returns the value of `read` once it has stayed the same over many round trips through the proxy.
 */
export async function settledValue(
  asker: Connection,
  read: () => Promise<number>,
): Promise<number> {
  let value = await read();
  for (let repeats = 0; repeats < 50;) {
    await asker.call('PING');
    const next = await read();
    repeats = Object.is(next, value) ? repeats + 1 : 0;
    value = next;
  }
  return value;
}
