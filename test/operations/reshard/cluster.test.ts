// `keelway reshard` into and out of a real cluster, under traffic.

import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startCluster, type LocalCluster } from '../../../src/operations/local-fleet/cluster.js';
import { countUp } from '../../support/checked-traffic.js';
import { libraryRecordOn, setUpClusterReshard } from '../../support/cluster-reshard.js';
import { configWithSeeds, testCluster } from '../../support/cluster.js';
import type { Connection } from '../../support/connection.js';
import { keysNamed, slotOf } from '../../support/keys.js';
import { recordOn } from '../../support/nodes.js';
import { clientWith, proxyWith } from '../../support/proxy.js';
import { kill, runReshard } from '../../support/reshard.js';

const LIBRARY =
  "#!lua name=lib\nredis.register_function('get', function(k) return redis.call('GET', k[1]) end)";
const EXPIRY = 4_000_000_000_000;
const [LEFT, RIGHT] = [keysNamed('left', 8), keysNamed('right', 8)];

/** For each type, a write and a read whose second word is the key. */
const TYPES = [
  [
    ['SET', 'string', 'v'],
    ['GET', 'string'],
  ],
  [
    ['RPUSH', 'list', 'a', 'b'],
    ['LRANGE', 'list', 0, -1],
  ],
  [
    ['HSET', 'hash', 'f', 'v'],
    ['HGETALL', 'hash'],
  ],
  [
    ['SADD', 'set', 1, 2],
    ['SMEMBERS', 'set'],
  ],
  [
    ['ZADD', 'zset', 1.5, 'a'],
    ['ZRANGE', 'zset', 0, -1, 'WITHSCORES'],
  ],
  [
    ['XADD', 'stream', '1-1', 'f', 'v'],
    ['XRANGE', 'stream', '-', '+'],
  ],
  [
    ['PFADD', 'hll', 'a', 'b'],
    ['PFCOUNT', 'hll'],
  ],
] as const;
const TYPED = TYPES.map(([[, key]]) => key);

const readTypes = (client: Connection) =>
  client.pipeline(TYPES.flatMap(([, read]) => [read, ['PEXPIRETIME', read[1]]]));

let cluster: LocalCluster;

beforeAll(async () => {
  cluster = await startCluster({ masters: 3, replicas: 1 });
});

afterAll(() => cluster?.stop());

describe('a move into a cluster and back out', () => {
  it.each([
    ['a plain Redis', {}],
    ['Sentinel shards', { shards: 2, replicas: 1, sentinels: 1 }],
  ])('goes unnoticed by the clients of %s', async (_, options) => {
    const setup = await setUpClusterReshard(cluster, options);
    const [one, two] = [await proxyWith(setup.old), await proxyWith(setup.old)];
    const [client, blocked, listener, sharded] = await Promise.all([
      one.connect(),
      two.connect(),
      two.connect(),
      two.connect(),
    ]);
    await client.pipeline(TYPES.flatMap(([write]) => [write, ['PEXPIREAT', write[1], EXPIRY]]));
    await client.call('FUNCTION', 'LOAD', LIBRARY);
    const sha = String(await client.call('SCRIPT', 'LOAD', "return redis.call('GET', KEYS[1])"));
    const typed = await readTypes(client);
    expect(typed).toContain(EXPIRY);
    await listener.call('SUBSCRIBE', 'news');
    await sharded.call('SSUBSCRIBE', 'local');
    const traffic = [countUp(await one.connect(), LEFT), countUp(await two.connect(), RIGHT)];

    for (const [from, to, side] of [
      [setup.old, setup.next, 'cluster'],
      [setup.next, setup.old, 'shards'],
    ] as const) {
      const popped = blocked.call('BLPOP', 'queue', 0);
      for (const each of traffic) await each.round();
      expect(await runReshard(from, to)).toContain('checked: no key is out of place');
      await setup.expectAllIn(side, [...TYPED, ...LEFT, ...RIGHT]);
      await setup.expectServed(client);
      expect(await readTypes(client)).toEqual(typed);
      expect(await client.call('FCALL', 'get', 1, 'key:1')).toBe('key:1');
      expect(await client.call('EVALSHA', sha, 1, 'key:2')).toBe('key:2');
      expect(await client.call('FUNCTION', 'LIST')).toHaveLength(1);
      await client.pipeline([
        ['RPUSH', 'queue', side],
        ['PUBLISH', 'news', side],
        ['SPUBLISH', 'local', side],
      ]);
      expect(await popped).toEqual(['queue', side]);
      expect(await listener.next()).toEqual(['message', 'news', side]);
      expect(await sharded.next()).toEqual(['smessage', 'local', side]);
    }
    for (const each of traffic) expect(await each.stop()).toEqual([]);
    for (const node of setup.sources) expect(await libraryRecordOn(node)).toBeNull();
    await setup.expectServed(await clientWith(setup.next));
  });
});

describe('a move that is under way', () => {
  it('is followed by proxies that start with either file, and resumes after a kill', async () => {
    const setup = await setUpClusterReshard(cluster);
    const run = await setup.underWay();
    const [stale, fresh] = [await clientWith(setup.old), await clientWith(setup.next)];
    expect(await fresh.call('APPEND', 'key:7', '')).toBe(5);
    expect(await stale.call('MGET', 'key:7', 'key:8')).toEqual(['key:7', 'key:8']);
    expect(await fresh.raw('FLUSHALL')).toMatch(/^-/);
    expect(await stale.raw('SELECT', 1)).toMatch(/^-.*cluster/);
    const traffic = [countUp(stale, LEFT), countUp(fresh, RIGHT)];
    await kill(run);
    expect(await runReshard(setup.old, setup.next)).toContain('resuming a move');
    for (const each of traffic) expect(await each.stop()).toEqual([]);
    await setup.expectAllIn('cluster', [...LEFT, ...RIGHT]);
    const record = await recordOn(setup.sources[0]!);
    expect(record).toMatchObject({ epoch: 2, move: null });
    for (const master of await cluster.masters())
      expect(await libraryRecordOn(master)).toEqual(record);
    await setup.expectServed(await clientWith(setup.old));
    expect(await runReshard(setup.old, setup.next)).toContain('nothing to move');
    await setup.sources[0]!.kill();
    await setup.expectServed(stale);
    await setup.expectServed(await clientWith(setup.next));
  });

  it('is reversed by swapping the files', async () => {
    const setup = await setUpClusterReshard(cluster);
    const client = await clientWith(setup.old);
    const traffic = countUp(await clientWith(setup.old), LEFT);
    await kill(await setup.underWay());
    await traffic.round();
    expect(await runReshard(setup.next, setup.old)).toContain('reversing a move');
    expect(await traffic.stop()).toEqual([]);
    await setup.expectAllIn('shards', LEFT);
    await setup.expectServed(client);
    await expect.poll(() => client.call('SELECT', 1)).toBe('OK');
  });

  it('outlasts a slot that changes owner', async () => {
    const setup = await setUpClusterReshard(cluster);
    const client = await clientWith(setup.old);
    const keys = keysNamed('{key:5}', 8);
    const traffic = countUp(await clientWith(setup.old), keys);
    const run = await setup.underWay(['--rate', '150']);
    run.child.kill('SIGSTOP');
    const slot = slotOf('key:5');
    const owner = await cluster.masterOf(slot);
    await cluster.moveSlot(
      slot,
      (await cluster.masters()).find((it) => it !== owner)!,
    );
    run.child.kill('SIGCONT');
    expect(await run.finished).toMatchObject({ status: 0, stderr: '' });
    expect(await traffic.stop()).toEqual([]);
    await setup.expectAllIn('cluster', keys);
    await setup.expectServed(client);
  });

  it("outlasts the failover of a cluster's master", async () => {
    const setup = await setUpClusterReshard(cluster);
    const client = await clientWith(setup.old);
    const traffic = countUp(await clientWith(setup.old), LEFT);
    const [replica] = await cluster.replicasOf(await cluster.masterOf(0));
    const run = await setup.underWay(['--rate', '150']);
    await replica!.call('CLUSTER', 'FAILOVER');
    await expect.poll(async () => (await replica!.info('replication')).role).toBe('master');
    expect(await run.finished).toMatchObject({ status: 0, stderr: '' });
    expect(await traffic.stop()).toEqual([]);
    await cluster.settled();
    await setup.expectAllIn('cluster', LEFT);
    await setup.expectServed(client);
  });
});

describe('a move whose target is killed', () => {
  it('ends on its successor, and loses no key', async () => {
    const frail = await testCluster({ masters: 3, replicas: 1, nodeTimeoutMs: 2000 });
    const setup = await setUpClusterReshard(frail);
    const client = await clientWith(setup.old);
    const master = await frail.masterOf(8000);
    const run = await setup.underWay(['--rate', '150']);
    await master.kill();
    expect(await run.finished).toMatchObject({ status: 0, stderr: '' });
    await setup.expectAllIn('cluster');
    await setup.expectServed(client);
  });
});

describe('a move is refused, with nothing changed,', () => {
  async function expectRefusal(
    setup: Awaited<ReturnType<typeof setUpClusterReshard>>,
    cause: string | RegExp,
  ) {
    await expect(runReshard(setup.old, setup.next)).rejects.toThrow(cause);
    expect(await recordOn(setup.sources[0]!)).toBeNull();
    for (const master of await cluster.masters()) expect(await libraryRecordOn(master)).toBeNull();
  }

  it('if another database holds keys', async () => {
    const setup = await setUpClusterReshard(cluster);
    await setup.sources[0]!.call('COPY', 'key:0', 'copy', 'DB', 3);
    await expectRefusal(setup, 'holds 1 key in database 3');
  });

  it('if the cluster holds keys', async () => {
    const setup = await setUpClusterReshard(cluster);
    await (await cluster.masterOf(slotOf('squatter'))).call('SET', 'squatter', 1);
    await expectRefusal(setup, /squatter.*must be empty/);
  });

  it('if the cluster is moving a slot', async () => {
    const setup = await setUpClusterReshard(cluster);
    const target = await cluster.masterOf(16383);
    await cluster.beginMove(1, target);
    await expectRefusal(setup, 'is moving one').finally(() => cluster.finishMove(1, target));
  });

  it('if the seed is in no cluster', async () => {
    const setup = await setUpClusterReshard(cluster);
    await expectRefusal(
      { ...setup, next: configWithSeeds(setup.sources[0]!) },
      'it is not in a cluster',
    );
  });

  it('between two clusters', async () => {
    const [from, to] = cluster.nodes.map((it) => configWithSeeds(it));
    await expect(runReshard(from!, to!)).rejects.toThrow('use redis-cli --cluster');
  });
});
