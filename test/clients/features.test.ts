// Tests the features that real clients build on connection state. Each is set up before a master is
// killed, and used afterwards.

import { fileURLToPath } from 'node:url';
import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { createClient, WatchError } from 'redis';
import { describe, expect } from 'vitest';
import { command } from '../../src/resp/encode.js';
import { SharedFailover, until } from '../support/shared-failover.js';
import { startLineProgram, python } from './drivers.js';
import { runTool } from './run-tool.js';

const across = new SharedFailover('a kill', { transactions: { crossShard: 'split' } });

/** Writes keys all over the fleet, and returns them in order. */
async function writeOnEveryShard(prefix: string): Promise<string[]> {
  const keys = Array.from({ length: 300 }, (_, n) => `${prefix}:${n}`);
  await (await across.proxy.connect()).call('MSET', ...keys.flatMap((key) => [key, 'a']));
  return keys.sort();
}

/** Takes one batch of a scan now, and returns a function that finishes it. */
async function beginScan(batches: AsyncIterable<string[]>) {
  const iterator = batches[Symbol.asyncIterator]();
  const seen = new Set<string>((await iterator.next()).value);
  return async () => {
    for await (const batch of { [Symbol.asyncIterator]: () => iterator }) {
      for (const key of batch) seen.add(key);
    }
    return [...seen].sort();
  };
}

describe('ioredis', () => {
  function connect() {
    const redis = new Redis(across.proxy.address);
    across.afterwards(() => redis.disconnect());
    return redis;
  }

  across.it('keeps its subscriptions', async () => {
    const [subscriber, heard] = [connect(), [] as string[]];
    subscriber.on('message', (_, text) => heard.push(text));
    subscriber.on('pmessage', (pattern) => heard.push(pattern));
    await subscriber.subscribe('ioredis');
    await subscriber.psubscribe('io*');
    return async () => {
      expect(await connect().publish('ioredis', 'news')).toBe(2);
      await expect.poll(() => heard).toEqual(['news', 'io*']);
    };
  });

  across.it('stays blocked until there is an element', async () => {
    const key = across.key();
    const { reply } = await across.block(() => connect().blpop(key, 0));
    return async () => {
      await connect().rpush(key, 'a');
      expect(await reply).toEqual([key, 'a']);
    };
  });

  across.it('sees a watched transaction fail', async () => {
    const [redis, key] = [connect(), across.key()];
    await redis.watch(key);
    return async () => expect(await redis.multi().incr(key).exec()).toBeNull();
  });

  across.it('runs a command that it defined', async () => {
    const [redis, key] = [connect() as Redis & { bump(key: string): unknown }, across.key()];
    redis.defineCommand('bump', { numberOfKeys: 1, lua: 'return redis.call("INCR", KEYS[1])' });
    await redis.bump(key);
    return async () => expect(await redis.bump(key)).toBe(2);
  });

  across.it('finishes a scan', async () => {
    const keys = await writeOnEveryShard('ioredis');
    const finish = await beginScan(connect().scanStream({ match: 'ioredis:*' }));
    return async () => expect(await finish()).toEqual(keys);
  });
});

describe('node-redis', () => {
  async function connect(options: { clientSideCache?: { ttl: number } } = {}) {
    const redis = await createClient({ socket: across.proxy.address, ...options }).connect();
    across.afterwards(() => redis.destroy());
    return redis;
  }

  across.it('keeps its subscriptions', async () => {
    const [subscriber, heard] = [await connect(), [] as string[]];
    await subscriber.subscribe('node-redis', (text) => heard.push(text));
    return async () => {
      expect(await (await connect()).publish('node-redis', 'news')).toBe(1);
      await expect.poll(() => heard).toEqual(['news']);
    };
  });

  across.it('stays blocked until there is an element', async () => {
    const [redis, key] = [await connect(), across.key()];
    const { reply } = await across.block(() => redis.blPop(key, 0));
    return async () => {
      await (await connect()).rPush(key, 'a');
      expect(await reply).toEqual({ key, element: 'a' });
    };
  });

  across.it('sees a watched transaction fail', async () => {
    const [redis, key] = [await connect(), across.key()];
    await redis.watch(key);
    return () => expect(redis.multi().incr(key).exec()).rejects.toThrow(WatchError);
  });

  across.it('runs a script that it loaded', async () => {
    const redis = await connect();
    const sha = await redis.scriptLoad('return 7');
    return async () => expect(await redis.evalSha(sha, { keys: [across.key()] })).toBe(7);
  });

  across.it('finishes a scan', async () => {
    const keys = await writeOnEveryShard('node-redis');
    const finish = await beginScan((await connect()).scanIterator({ MATCH: 'node-redis:*' }));
    return async () => expect(await finish()).toEqual(keys);
  });

  across.it('keeps its client-side cache up to date', async () => {
    const [redis, writer] = [await connect({ clientSideCache: { ttl: 0 } }), await connect()];
    const key = across.key();
    await writer.set(key, 'old');
    await redis.get(key);
    await redis.get(key);
    return async () => {
      expect(redis.clientSideCache!.stats().hitCount).toBe(1);
      for (const value of ['new', 'newer']) {
        await writer.set(key, value);
        await expect.poll(() => redis.get(key)).toBe(value);
      }
    };
  });
});

describe('BullMQ', () => {
  across.it('processes every job once: active, waiting, delayed or added later', async () => {
    const options = { connection: across.proxy.address, prefix: across.key() };
    const [queue, errors] = [new Queue('jobs', options), [] as Error[]];
    const started: string[] = [];
    let release!: () => void;
    const released = new Promise<void>((resolve) => (release = resolve));
    const work = ({ name }: { name: string }) => (started.push(name), released);
    const worker = new Worker('jobs', work, { ...options, concurrency: 2 });
    worker.on('error', (error) => errors.push(error));
    across.afterwards(() => Promise.all([worker.close(true), queue.close()]));
    const names = Array.from({ length: 40 }, (_, n) => `job${n}`);
    for (const name of names.slice(0, 20)) await queue.add(name, {});
    await queue.add(names[20]!, {}, { delay: 1000 });
    await until(() => started.length === 2);
    return async () => {
      release();
      for (const name of names.slice(21)) await queue.add(name, {});
      await expect.poll(() => queue.getCompletedCount()).toBe(names.length);
      expect(started.sort()).toEqual(names.sort());
      expect(errors).toEqual([]);
    };
  });

  across.it('wakes a worker that was idle', async () => {
    const options = { connection: across.proxy.address, prefix: across.key() };
    const queue = new Queue('idle', options);
    const worker = new Worker('idle', async () => {}, { ...options, autorun: false });
    across.afterwards(() => Promise.all([worker.close(true), queue.close()]));
    await across.block(() => worker.run());
    return async () => {
      await queue.add('job', {});
      await expect.poll(() => queue.getCompletedCount()).toBe(1);
    };
  });
});

if (python !== undefined || process.env.CI) {
  describe('redis-py', () => {
    across.it('splits a pipeline, and keeps its lock and its subscription', async () => {
      const script = fileURLToPath(new URL('redis_py_features.py', import.meta.url));
      const { host, port } = across.proxy.address;
      const { ask, close } = startLineProgram(python ?? 'python3', [
        script,
        host,
        `${port}`,
        across.key(),
      ]);
      across.afterwards(close);
      const use = async (feature: string) => JSON.parse(await ask(feature));
      await use('ping');
      return async () => {
        expect(await use('pipeline')).toEqual([...Array(20).keys()]);
        expect(await use('lock')).toEqual([false, true]);
        expect(await use('pubsub')).toEqual([1, 'news']);
      };
    });
  });
}

describe('redis-cli', () => {
  async function cli(args: string, input?: Buffer) {
    const { failure, stdout } = await runTool('cli', across.proxy.address, args, input);
    expect(failure).toBeNull();
    return stdout;
  }

  across.it('lists with --scan what it loaded with --pipe', async () => {
    const keys = await writeOnEveryShard('cli');
    return async () => {
      const input = Buffer.concat(keys.map((key) => command(['SET', `${key}+`, 'a'])));
      expect(await cli('--pipe', input)).toContain('errors: 0, replies: 300');
      const listed = (await cli('--scan --pattern cli:*')).trim().split('\n');
      expect(listed.sort()).toEqual(keys.flatMap((key) => [key, `${key}+`]).sort());
    };
  });

  across.it('finds the biggest key with --bigkeys, and gets a map with -3', async () => {
    const key = across.key();
    await (
      await across.proxy.connect()
    ).pipeline([
      ['SET', key, 'x'.repeat(50_000)],
      ['HSET', `${key}:hash`, 'field', 'value'],
    ]);
    return async () => {
      expect(await cli('--bigkeys')).toMatch(/Biggest string found .* has 50000 bytes/);
      expect(await cli(`-3 --no-raw HGETALL ${key}:hash`)).toBe('1# "field" => "value"\n');
    };
  });
});
