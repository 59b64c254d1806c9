// Tests replica reads and write acknowledgement on a Redis Cluster while its slots move.

import { describe, expect, it } from 'vitest';
import type { LocalNode } from '../../../src/operations/local-fleet/cluster.js';
import { sharedCluster } from '../../support/cluster.js';
import { range } from '../../support/keys.js';
import { pauseReplication } from '../../support/nodes.js';
import { IS_VALKEY, isRedisSince } from '../../support/server-version.js';

const shared = sharedCluster(1);

const replicaOf = async (master: LocalNode): Promise<LocalNode> =>
  (await shared.cluster.replicasOf(master))[0]!;

/** Says whether the replica has the last key that its importing master took. */
async function hasImported(replica: LocalNode, master: LocalNode, key: string): Promise<boolean> {
  if (!isRedisSince('8')) return ((await replica.call('KEYS', key)) as string[]).includes(key);
  // Redis 8 hides such a key from KEYS on the replica, but counts it in INFO.
  const count = async (node: LocalNode) => (await node.info('keyspace')).db0?.split(',')[0];
  return (await count(replica)) === (await count(master));
}

async function setUpReplicaReads(config: object = {}) {
  const proxy = await shared.proxy({ reads: { from: 'replica', maxLagMs: 30_000 }, ...config });
  await expect.poll(() => proxy.replicasInRotation()).toBe(3);
  const client = await proxy.connect();
  async function untilReplicaServes(key: string) {
    const before = await proxy.counter('replica_reads');
    await expect
      .poll(async () => (await client.call('GET', key), proxy.counter('replica_reads')))
      .toBeGreaterThan(before);
  }
  return { client, untilReplicaServes };
}

describe('replica reads', () => {
  it('go to the new replica once a slot has moved', async () => {
    const [{ client, untilReplicaServes }, { a, move }] = await Promise.all([
      setUpReplicaReads(),
      shared.slot(),
    ]);
    await client.call('SET', a, 1);
    await untilReplicaServes(a);
    await move();
    expect(await client.call('GET', a)).toBe('1');
    await untilReplicaServes(a);
  });

  it('never take a key that has left for missing', async () => {
    const [{ client, untilReplicaServes }, { a, b, from, moveHalfway }] = await Promise.all([
      setUpReplicaReads(),
      shared.slot(),
    ]);
    const [text, hash, set, zset, list, stream, geo] = range(7).map((n) => a + n) as [
      string,
      string,
      string,
      string,
      string,
      string,
      string,
    ];
    await client.pipeline([
      ['SET', b, 1],
      ['SET', text, 'abc'],
      ['HSET', hash, 'f', 1],
      ['SADD', set, 1],
      ['ZADD', zset, 1, 'm'],
      ['RPUSH', list, 'x'],
      ['XADD', stream, '1-1', 'f', 1],
      ['GEOADD', geo, 1, 1, 'm'],
    ]);
    const reads = [
      ['GET', text],
      ['MGET', b, text],
      ['EXISTS', text],
      ['EXISTS', b, text],
      ['STRLEN', text],
      ['TYPE', text],
      ['TTL', text],
      ['EXPIRETIME', text],
      ['GETRANGE', text, 0, 1],
      ['BITPOS', text, 1],
      ['BITFIELD_RO', text, 'GET', 'u8', 0],
      ['HGETALL', hash],
      ['HMGET', hash, 'f'],
      ['HLEN', hash],
      ['SMEMBERS', set],
      ['SMISMEMBER', set, 1, 2],
      ['SUNION', set],
      ['ZSCORE', zset, 'm'],
      ['ZRANGE', zset, 0, -1],
      ['LRANGE', list, 0, -1],
      ['XRANGE', stream, '-', '+'],
      ['XREAD', 'STREAMS', stream, 0],
      ['XINFO', 'GROUPS', stream],
      ['GEOPOS', geo, 'm'],
      ['EVAL_RO', 'return "<" .. tostring(redis.call("GET", KEYS[1]))', 1, text],
    ];
    const due = await client.pipeline(reads);
    await moveHalfway(text, hash, set, zset, list, stream, geo);
    const replica = await replicaOf(from);
    await expect.poll(() => replica.call('KEYS', `${a}*`)).toEqual([]);
    await untilReplicaServes(b);
    for (const [n, words] of reads.entries())
      expect(await client.call(...words), words.join(' ')).toEqual(due[n]);
  });

  // Valkey's CLUSTER SETSLOT waits for the replicas, so no slot moves while they are held back.
  it.skipIf(IS_VALKEY)('show a write that followed its key, while both replicas lag', async () => {
    const [{ client, untilReplicaServes }, { a, from, to, number, moveHalfway }] =
      await Promise.all([setUpReplicaReads(), shared.slot()]);
    await client.call('SET', a, 0);
    await untilReplicaServes(a);
    await pauseReplication(await replicaOf(from));
    await moveHalfway(a);
    const importer = await replicaOf(to);
    await expect.poll(() => hasImported(importer, to, a)).toBe(true);
    await pauseReplication(importer);
    for (const n of range(20)) {
      if (n === 10)
        for (const node of [to, from])
          await node.call('CLUSTER', 'SETSLOT', number, 'NODE', shared.cluster.idOf(to));
      expect(await client.call('INCR', a)).toBe(n + 1);
      expect(await client.call('GET', a)).toBe(String(n + 1));
    }
  });

  it('show every write while the slot goes back and forth', async () => {
    const [{ client }, { a, b, from, to, move }] = await Promise.all([
      setUpReplicaReads(),
      shared.slot(),
    ]);
    await shared.cluster.settled();
    await client.call('MSET', a, 0, b, 'b');
    const moves = { areOver: false };
    async function shuttle() {
      for (const n of range(6)) await move(n % 2 === 0 ? to : from);
      moves.areOver = true;
    }
    async function count() {
      for (let n = 1; !moves.areOver; n++) {
        const due = [String(n - 1), 'b', n];
        expect(
          await client.pipeline([
            ['GET', a],
            ['GET', b],
            ['INCR', a],
          ]),
        ).toEqual(due);
        expect(await client.call('MGET', a, b)).toEqual([String(n), 'b']);
      }
    }
    await Promise.all([shuttle(), count()]);
  });
});

describe('a write that the importing node takes', () => {
  it('is what WAIT asks about', async () => {
    const [client, { a, to, begin }] = await Promise.all([shared.client(), shared.slot()]);
    await begin();
    const release = await pauseReplication(await replicaOf(to));
    expect(
      await client.pipeline([
        ['SET', a, 1],
        ['WAIT', 1, 100],
      ]),
    ).toEqual(['OK', 0]);
    await release();
    expect(await client.call('WAIT', 1, 0)).toBe(1);
  });

  it('is answered only once its replica has it, under writes.ack: replica', async () => {
    const [{ client }, { a, to, begin }] = await Promise.all([
      setUpReplicaReads({ writes: { ack: 'replica' } }),
      shared.slot(),
    ]);
    await begin();
    const replica = await replicaOf(to);
    const release = await pauseReplication(replica);
    let isAnswered = false;
    const reply = client.call('INCR', a).finally(() => (isAnswered = true));
    await expect.poll(() => to.call('KEYS', a)).toEqual([a]);
    expect(await hasImported(replica, to, a)).toBe(false);
    expect(isAnswered).toBe(false);
    await release();
    expect(await reply).toBe(1);
    expect(await hasImported(replica, to, a)).toBe(true);
  });

  it('keeps its place in a pipeline, under writes.ack: replica', async () => {
    const [{ client }, { a, b, moveHalfway }] = await Promise.all([
      setUpReplicaReads({ writes: { ack: 'replica' } }),
      shared.slot(),
    ]);
    await client.call('MSET', a, 0, b, 0);
    await moveHalfway(a);
    const replies = await client.pipeline(
      range(20).flatMap(() => [
        ['INCR', b],
        ['INCR', a],
        ['GET', a],
        ['GET', b],
      ]),
    );
    expect(replies).toEqual(range(20).flatMap((n) => [n + 1, n + 1, `${n + 1}`, `${n + 1}`]));
  });
});
