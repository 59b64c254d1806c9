// Real clients connect and run plain, split and pipelined commands over three Sentinel shards,
// and over a Redis Cluster.

import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startFleet, type LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { command } from '../../src/resp/encode.js';
import { ClusterShards } from '../support/cluster-shards.js';
import { configFor, openProxy, type TestProxy } from '../support/proxy.js';
import { DRIVERS, type Client, type Words } from './drivers.js';
import { runTool } from './run-tool.js';

const SHARDS = [0, 1, 2];
const PATIENT_MS = 120_000;

interface Backend {
  readonly proxy: TestProxy;
  readonly fleet: { master(shard: number): Promise<LocalNode>; stop(): Promise<void> };
  readonly homes: Pick<TestProxy, 'keyOn' | 'shardOf'>;
}

async function onSentinelShards(): Promise<Backend> {
  const shape = { shards: SHARDS.length, replicas: 1, sentinels: 3 };
  const fleet = await startFleet({ ...shape, downAfterMs: PATIENT_MS });
  const proxy = await openProxy(configFor(fleet));
  return { proxy, fleet, homes: proxy };
}

async function onCluster(): Promise<Backend> {
  const shape = { masters: SHARDS.length, replicas: 1 };
  const fleet = await ClusterShards.start({ ...shape, nodeTimeoutMs: PATIENT_MS });
  return { proxy: await openProxy(fleet.config), fleet, homes: fleet };
}

describe.each([
  ['Sentinel shards', onSentinelShards],
  ['a Redis Cluster', onCluster],
])('on %s', (_, start) => {
  let proxy: Backend['proxy'];
  let fleet: Backend['fleet'];
  let homes: Backend['homes'];

  const keyOnEachShard = (prefix: string) => SHARDS.map((shard) => homes.keyOn(shard, prefix));
  const onMaster = async (shard: number, ...words: Words) =>
    (await fleet.master(shard)).call(...words);

  beforeAll(async () => {
    ({ proxy, fleet, homes } = await start());
  });

  afterAll(async () => {
    await proxy?.close();
    await fleet?.stop();
  });

  for (const { name, isSkipped, connect } of DRIVERS) {
    describe.skipIf(isSkipped)(name, () => {
      let client: Client;

      beforeAll(async () => {
        client = await connect(proxy.address);
      });

      afterAll(() => client?.close());

      it('reads back what it wrote, and each key lives on its own shard', async () => {
        for (const [shard, key] of keyOnEachShard(`${name}:plain`).entries()) {
          expect(await client.call('GET', key)).toBeNull();
          expect(await client.call('SET', key, 'two\r\nlines')).toBe('OK');
          expect(await client.call('GET', key)).toBe('two\r\nlines');
          expect(await onMaster(shard, 'GET', key)).toBe('two\r\nlines');
        }
      });

      it('works with lists, hashes and scripts', async () => {
        const [list, hash] = [`${name}:list`, `${name}:hash`];
        const script = 'return redis.call("LLEN", KEYS[1])';
        expect(await client.call('RPUSH', list, 'a', 'b')).toBe(2);
        expect(await client.call('LRANGE', list, '0', '-1')).toEqual(['a', 'b']);
        expect(await client.call('HSET', hash, 'field', 'value')).toBe(1);
        expect(await client.call('HMGET', hash, 'absent', 'field')).toEqual([null, 'value']);
        expect(await client.call('EVAL', script, '1', list)).toBe(2);
      });

      it('gets one reply, in the order of its keys, to a command split across shards', async () => {
        const keys = keyOnEachShard(`${name}:split`).reverse();
        expect(await client.call('MSET', ...keys.flatMap((key) => [key, key]))).toBe('OK');
        expect(await client.call('MGET', 'absent', ...keys)).toEqual([null, ...keys]);
        expect(await client.call('EXISTS', 'absent', ...keys)).toBe(3);
        expect(await client.call('DEL', 'absent', ...keys)).toBe(3);
      });

      it('gets the replies to a pipeline across shards in order', async () => {
        const keys = keyOnEachShard(`${name}:pipeline`);
        const steps = Array.from({ length: 150 }, (_, n) => ({ key: keys[n % 3]!, value: `${n}` }));
        const commands = steps.flatMap(({ key, value }): Words[] => [
          ['SET', key, value],
          ['GET', key],
        ]);
        expect(await client.pipeline(commands)).toEqual(
          steps.flatMap(({ value }) => ['OK', value]),
        );
      });

      it('runs a transaction on keys with one hash tag', async () => {
        const replies = await client.transaction([
          ['SET', `{${name}}:a`, 'value'],
          ['INCRBY', `{${name}}:b`, '5'],
          ['GET', `{${name}}:a`],
        ]);
        expect(replies).toEqual(['OK', 5, 'value']);
      });

      it('sees errors as errors, and keeps its connection', async () => {
        const [from, to] = keyOnEachShard(`${name}:errors`);
        const id = await client.call('CLIENT', 'ID');
        await client.call('SET', from!, 'text');
        await expect(client.call('LPUSH', from!, 'a')).rejects.toThrow(/WRONGTYPE/);
        await expect(client.call('RENAME', from!, to!)).rejects.toThrow(/hash tag/);
        await expect(client.call('NO-SUCH-COMMAND')).rejects.toThrow(/unknown command/);
        expect(await client.call('CLIENT', 'ID')).toBe(id);
      });
    });
  }

  it('redis-cli --pipe loads every shard', async () => {
    const keys = keyOnEachShard('pipe');
    const input = Buffer.concat(
      Array.from({ length: 900 }, (_, n) => command(['INCR', keys[n % 3]!])),
    );

    expect(await runTool('cli', proxy.address, '--pipe', input)).toEqual({
      failure: null,
      stdout: expect.stringContaining('errors: 0, replies: 900'),
    });
    for (const [shard, key] of keys.entries())
      expect(await onMaster(shard, 'GET', key)).toBe('300');
  });

  describe('redis-benchmark', () => {
    it('completes its default tests', async () => {
      const { failure, stdout } = await runTool('benchmark', proxy.address, '-n 100 -r 1000 --csv');
      expect(failure).toBeNull();
      for (const test of ['PING_INLINE', 'SET', 'GET', 'LRANGE_600', 'MSET']) {
        expect(stdout).toContain(`\n"${test}`);
      }
    });

    it('has each pipelined write run exactly once', async () => {
      const run = await runTool('benchmark', proxy.address, '-c 1 -n 1600 -P 16 -q INCR benchmark');
      expect(run.failure).toBeNull();
      expect(await onMaster(homes.shardOf('benchmark'), 'GET', 'benchmark')).toBe('1600');
    });
  });
});
