// Random command sequences give the same bytes through the proxy as on one plain Redis.
//
// DIFFERENTIAL_SCALE=20 runs twenty times as many. DIFFERENTIAL_SEED=7 runs that one alone.

import { describe, expect, it } from 'vitest';
import { elementsOf } from '../../src/resp/reply-scanner.js';
import { PROTOCOLS, rawReplies } from '../support/command-lines.js';
import type { Connection } from '../support/connection.js';
import {
  ClusterProxyAndRedis,
  ProxyAndRedis,
  SHARDS,
  type RedisComparison,
} from '../support/proxy-and-redis.js';
import { Sequences, type Words } from './command-sequences.js';

const SCALE = Number(process.env.DIFFERENTIAL_SCALE ?? 1);
const ONLY_SEED = process.env.DIFFERENTIAL_SEED;
const LENGTH = 600;
const CACHE = { cache: { prefixes: [''] } };
const UNORDERED = /^(keys|smembers|sunion|sinter|sdiff)$/;

/** Returns `count` seeds for a group. No two groups share a seed. */
function seedsOf(group: number, count: number): number[] {
  if (ONLY_SEED !== undefined) return [Number(ONLY_SEED)];
  return Array.from({ length: count * SCALE }, (_, n) => 10 * n + group);
}

function rearranged(reply: string, change: (elements: string[]) => string[]): string {
  if (!/^[*~][1-9]/.test(reply)) return reply;
  const elements = elementsOf(Buffer.from(reply, 'latin1')).map((it) => it.toString('latin1'));
  return reply.slice(0, reply.indexOf('\n') + 1) + change(elements).join('');
}

function normalOf(name: string, reply: string): string {
  if (name === 'hello') return reply.replace(/id\r\n:\d+/, 'id');
  return UNORDERED.test(name) ? rearranged(reply, (elements) => elements.sort()) : reply;
}

/** Sorts what Redis leaves unordered, in the reply to EXEC too. */
function normalised(sequence: Words[], replies: string[]): string[] {
  let queued: string[] = [];
  return replies.map((reply, n) => {
    const name = sequence[n]![0]!.toLowerCase();
    if (name === 'multi' && reply === '+OK\r\n') queued = [];
    if (reply === '+QUEUED\r\n') queued.push(name);
    if (name !== 'exec') return normalOf(name, reply);
    return rearranged(reply, (elements) => elements.map((it, at) => normalOf(queued[at]!, it)));
  });
}

async function stepwise(connection: Connection, sequence: Words[]): Promise<string[]> {
  const replies: string[] = [];
  for (const words of sequence) replies.push(await connection.raw(...words));
  return replies;
}

/** `replicas` is the number of replicas in all shards together. */
function compare(
  setup: RedisComparison,
  replicas: number,
  sequencesOf: (seed: number) => Sequences,
): void {
  describe.each(PROTOCOLS)('from RESP%i', (protocol) => {
    it.each([
      ['stepwise', { send: stepwise, seeds: seedsOf(protocol, 2) }],
      ['pipelined', { send: rawReplies, seeds: seedsOf(protocol + 2, 4) }],
    ])('gives the same bytes as Redis, %s', { timeout: 60_000 * SCALE }, async (_, run) => {
      const { proxy } = setup;
      await expect.poll(() => proxy.replicasInRotation()).toBe(replicas);
      const hasCache = proxy.settings.cache.prefixes.length > 0;
      const offMaster = () => proxy.counter(hasCache ? 'cache_misses' : 'replica_reads');
      const before = await offMaster();
      for (const seed of run.seeds) {
        const sequence = sequencesOf(seed).make(LENGTH);
        const { client, direct } = await setup.connect(protocol);
        const [actual, expected] = (await Promise.all(
          [client, direct].map(async (it) => normalised(sequence, await run.send(it, sequence))),
        )) as [string[], string[]];
        const at = actual.findIndex((reply, n) => reply !== expected[n]);
        const lead = sequence.slice(Math.max(at - 12, 0), at + 1).map((it) => JSON.stringify(it));
        const context = [`DIFFERENTIAL_SEED=${seed}, command ${at}, the last of:`, ...lead];
        expect.soft(actual[at], context.join('\n')).toBe(expected[at]);
      }
      expect((await offMaster()) > before).toBe(hasCache || replicas > 0);
    });
  });
}

describe.each([
  ['four shards', { shards: 4, replicas: 0 }],
  ['four shards with replica reads', { shards: 4, replicas: 1 }],
  [
    'four shards with replica reads and the near cache',
    { shards: 4, replicas: 1, settings: CACHE },
  ],
  ['one shard and untagged keys', { shards: 1, replicas: 0 }],
])('a proxy with %s', (_, { shards, replicas, settings }) => {
  const setup = new ProxyAndRedis(
    [],
    {
      shards,
      replicas,
      sentinels: replicas,
      downAfterMs: 60_000,
    },
    settings,
  );

  compare(setup, shards * replicas, (seed) => {
    const tags = setup.fleet.shards.map((_, shard) => `{${setup.proxy.keyOn(shard)}}`);
    return new Sequences(seed, shards === 1 ? [''] : tags);
  });
});

describe.each([
  ['replica reads', {}],
  ['the near cache', CACHE],
])('a proxy on a Redis Cluster with %s', (_, settings) => {
  const setup = new ClusterProxyAndRedis(settings);

  compare(setup, SHARDS.length, (seed) => {
    // Two slots share the first master, which refuses a command that names both.
    const tags = [0, ...SHARDS].map((shard, n) => `{${setup.fleet.keyOn(shard, `tag${n}`)}}`);
    return new Sequences(seed, tags, true);
  });
});
