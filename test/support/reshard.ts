// A fleet with two layouts and a model of its keys, for tests of `keelway reshard` and its faults.

import { expect, onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { formatAddress, type Address } from '../../src/io/address.js';
import { parseRecord } from '../../src/layout/record.js';
import type { FleetOptions, LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { reshard, type ReshardOptions } from '../../src/operations/reshard/reshard.js';
import { createPlacement } from '../../src/placement/placement.js';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { spawnKeelway } from './run-keelway.js';
import { scratchFile } from './scratch-file.js';
import { FOREVER_MS } from './manual-failover.js';
import type { Connection } from './connection.js';
import { configFor, openProxy, testFleet } from './proxy.js';
import { openRelay } from './relay.js';

export type MoveStage = Awaited<ReturnType<typeof stageMove>>;

/** So slow that a move is still under way when its test ends. */
export const CRAWL = ['--rate', '2'];

/** Runs the command in this process, and resolves with what it printed. */
export async function move(from: object, to: object, options: Partial<ReshardOptions> = {}) {
  let printed = '';
  const screen = { write: (text: string) => (printed += text) };
  await reshard(parseSettings(from), parseSettings(to), {
    isDryRun: false,
    rate: Infinity,
    screen,
    ...options,
  });
  return printed;
}

export function spawnMove(from: object, to: object, flags: string[] = [], env = {}) {
  const [old, next] = [from, to].map((it) => scratchFile(JSON.stringify(it)));
  return spawnKeelway(['reshard', '--config', old!, '--to', next!, ...flags], env);
}

export async function kill({ child, finished }: ReturnType<typeof spawnMove>): Promise<void> {
  child.kill('SIGKILL');
  await finished;
}

/** The name of the shard that a config gives a key. */
export function homesUnder(config: object): (key: string) => string {
  const settings = parseSettings(config);
  const { shardOf } = createPlacement(settings);
  return (key) => settings.shards[shardOf(Buffer.from(key), 0, Buffer.byteLength(key))]!.name;
}

export async function keysOn(node: LocalNode): Promise<string[]> {
  return ((await node.call('KEYS', '*')) as string[]).filter((it) => it !== RECORD_KEY).sort();
}

export async function recordOn(node: LocalNode) {
  return parseRecord(String(await node.call('GETRANGE', RECORD_KEY, 0, -1)));
}

/** A relay that holds back the first link to send `pattern`, from that write on. */
export async function openGate(node: LocalNode, pattern: RegExp) {
  let held: (() => void)[] | null = null;
  let isOpen = false;
  const address = await openRelay(onTestFinished, node.address, (near, far) => {
    let isCaught = false;
    far.pipe(near);
    near.on('data', (chunk: Buffer) => {
      if (held === null && pattern.test(chunk.toString('latin1'))) [held, isCaught] = [[], true];
      if (isCaught && !isOpen) held!.push(() => far.write(chunk));
      else far.write(chunk);
    });
  });
  return {
    address,
    reached: () => expect.poll(() => held, { timeout: 50_000 }).not.toBeNull(),
    open() {
      isOpen = true;
      for (const send of held ?? []) send();
    },
  };
}

/** `old` has all the shards but the last, and holds `keys` counters. `next` has them all. */
export async function stageMove({
  keys = 300,
  settings = {},
  ...options
}: Partial<FleetOptions> & { keys?: number; settings?: object } = {}) {
  const fleet = await testFleet({
    shards: 3,
    replicas: 0,
    sentinels: 0,
    downAfterMs: FOREVER_MS,
    failoverTimeoutMs: FOREVER_MS,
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

  /** By Sentinel's word, since a replaced master takes ten seconds to be demoted. */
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

    /** The config, with the shard at that place reached by another address. */
    via<T extends { shards: unknown[] }>(config: T, place: number, address: Address): T {
      const shard = { name: `shard-${place}`, address: formatAddress(address) };
      return { ...config, shards: config.shards.map((it, n) => (n === place ? shard : it)) };
    },

    /** A key that is not stored, and whose home changes. */
    movingKey(prefix: string) {
      for (let n = 0; ; n++) {
        if (oldHome(`${prefix}:${n}`) !== newHome(`${prefix}:${n}`)) return `${prefix}:${n}`;
      }
    },

    async proxy(config: object = old) {
      const proxy = await openProxy(config);
      onTestFinished(() => proxy.close());
      return proxy;
    },

    /** Waits until the first keys have reached the new shard. */
    async underWay() {
      const arrived = async () => (await keysOn(masters.at(-1)!)).length;
      await expect.poll(arrived, { timeout: 50_000 }).toBeGreaterThan(0);
    },

    /** Each key of the model has its value, at its home under `config` and nowhere else. */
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

    /** Counts up, deletes and reads the keys in turn, and notes each reply that the model denies. */
    traffic(client: Connection, used: readonly string[], { isReadOnly = false } = {}) {
      const surprises: string[] = [];
      let turns = 0;
      let isStopped = false;
      async function take(key: string, verb: string) {
        const before = model.get(key);
        let expected: unknown = before?.toString() ?? null;
        if (verb === 'INCR') model.set(key, (expected = (before ?? 0) + 1));
        if (verb === 'DEL') expected = Number(model.delete(key));
        const reply = await client.call(verb, key);
        if (reply === expected) return;
        surprises.push(`${verb} ${key}: ${JSON.stringify(reply)}, not ${JSON.stringify(expected)}`);
      }
      const verbs = isReadOnly ? ['GET'] : ['INCR', 'GET', 'INCR', 'INCR', 'GET', 'DEL', 'GET'];
      const done = (async () => {
        for (; !isStopped; turns++) {
          await take(used[turns % used.length]!, verbs[turns % verbs.length]!);
        }
      })().catch((error: Error) => surprises.push(error.message));
      async function round() {
        const goal = turns + used.length;
        const isOver = () => turns > goal || surprises.length > 0;
        await expect.poll(isOver, { timeout: 50_000 }).toBe(true);
      }
      return {
        /** Waits until each key has been used once more. */
        round,
        /** Ends after one more round, and resolves with the surprises. */
        async stop() {
          await round();
          isStopped = true;
          await done;
          return surprises.slice(0, 10);
        },
      };
    },
  };
}
