// Sets up a fleet with two layouts and a model of its keys, for tests of `keelway reshard` and its
// faults.

import { expect } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { formatAddress, type Address } from '../../src/io/address.js';
import type { FleetOptions, LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { reshard, type ReshardOptions } from '../../src/operations/reshard/reshard.js';
import { useModelledKeys } from './checked-traffic.js';
import type { Connection } from './connection.js';
import { firstKeyWhere, homesUnder } from './keys.js';
import { MANUAL_FAILOVER } from './manual-failover.js';
import { keysOn } from './nodes.js';
import { configFor, proxyWith, testFleet } from './proxy.js';
import { spawnKeelway } from './run-keelway.js';
import { scratchFile } from './scratch-file.js';

export type ReshardSetup = Awaited<ReturnType<typeof setUpReshard>>;

/** With these flags a reshard is so slow that it is still under way when its test ends. */
export const SLOW_RATE = ['--rate', '2'];

/** Runs the command in this process, and resolves with what it printed. */
export async function runReshard(from: object, to: object, options: Partial<ReshardOptions> = {}) {
  let printed = '';
  const screen = { write: (text: string) => (printed += text) };
  await reshard(parseSettings(from), parseSettings(to), {
    isDryRun: false,
    screen,
    ...options,
  });
  return printed;
}

export function spawnReshard(from: object, to: object, flags: string[] = [], env = {}) {
  const [old, next] = [from, to].map((it) => scratchFile(JSON.stringify(it)));
  return spawnKeelway(['reshard', '--config', old!, '--to', next!, ...flags], env);
}

export async function kill({ child, finished }: ReturnType<typeof spawnReshard>): Promise<void> {
  child.kill('SIGKILL');
  await finished;
}

/**
 * Starts a fleet that holds `keys` counters under the config `old`, which lacks the last shard.
 * `next` has every shard.
 */
export async function setUpReshard({
  keys = 300,
  settings = {},
  ...options
}: Partial<FleetOptions> & { keys?: number; settings?: object } = {}) {
  const fleet = await testFleet({
    shards: 3,
    replicas: 0,
    sentinels: 0,
    ...MANUAL_FAILOVER,
    ...options,
  });
  const whole = configFor(fleet);
  const next = { placement: 'slots', ...whole, ...settings };
  const old = { ...next, shards: whole.shards.slice(0, -1) };
  const masters = fleet.shards.map(({ nodes }) => nodes[0]!);
  const model = new Map(Array.from({ length: keys }, (_, n) => [`key:${n}`, n + 1]));
  const names = [...model.keys()];
  const [oldHome, newHome] = [homesUnder(old), homesUnder(next)];
  for (const { name, nodes } of fleet.shards) {
    const pairs = [...model].filter(([key]) => oldHome(key) === name).flat();
    if (pairs.length > 0) await nodes[0]!.call('MSET', ...pairs);
  }

  /**
   * Asks Sentinel for the master, because a replaced master claims the role for another ten
   * seconds.
   */
  async function masterOf(name: string, nodes: readonly LocalNode[]) {
    const reply = await fleet.sentinels[0]?.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name);
    const port = (reply as string[] | undefined)?.[1];
    return nodes.find(({ address }) => String(address.port) === port) ?? nodes[0]!;
  }

  return {
    fleet,
    masterOf,
    old,
    next,
    masters,
    source: masters[0]!,
    target: masters.at(-1)!,
    model,
    names,
    moving: names.filter((key) => oldHome(key) !== newHome(key)),

    /**
     * Returns a copy of the config in which the shard at index `place` is reached through
     * `address`.
     */
    via<T extends { shards: unknown[] }>(config: T, place: number, address: Address): T {
      const shard = { name: `shard-${place}`, address: formatAddress(address) };
      return { ...config, shards: config.shards.map((it, n) => (n === place ? shard : it)) };
    },

    /** Returns a key that is not stored, and that changes shard in the reshard. */
    movingKey(prefix: string) {
      return firstKeyWhere(prefix, (key) => oldHome(key) !== newHome(key));
    },

    proxy: (config: object = old) => proxyWith(config),

    /** Waits until the first keys have reached the new shard. */
    async underWay() {
      const arrived = async () => (await keysOn(masters.at(-1)!)).length;
      await expect.poll(arrived, { timeout: 50_000 }).toBeGreaterThan(0);
    },

    /**
     * Expects each key of the model to have its value on the shard that `config` gives it, and to
     * be nowhere else.
     */
    async expectKeysAt(config: object) {
      const homeOf = homesUnder(config);
      for (const { name, nodes } of fleet.shards) {
        if (!nodes.some(({ live }) => live)) continue;
        const master = await masterOf(name, nodes);
        const own = [...model.keys()].filter((key) => homeOf(key) === name).sort();
        expect(await keysOn(master), name).toEqual(own);
        const values = own.length === 0 ? [] : await master.call('MGET', ...own);
        expect(values, name).toEqual(own.map((key) => String(model.get(key))));
      }
    },

    async expectServed(client: Connection) {
      const values = await client.pipeline(names.map((key) => ['GET', key]));
      expect(values).toEqual(names.map((key) => model.get(key)?.toString() ?? null));
    },

    /** Keeps using these keys, and notes each reply that differs from the model. */
    traffic(client: Connection, used: readonly string[], options?: { isReadOnly?: boolean }) {
      return useModelledKeys(client, model, used, options);
    },
  };
}
