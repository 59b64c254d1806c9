// With replica reads, a connection never sees an older value than before, lag is bounded, and the
// master knows which keys are in use.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, it, type TestContext } from 'vitest';
import { setUpFleet } from '../support/manual-failover.js';
import { callsOf, FOREVER_MS, pauseWrites, resumeWrites } from '../support/nodes.js';

async function setUpReads(
  test: TestContext,
  { replicas = 1, maxLagMs = FOREVER_MS, policy = 'noeviction' } = {},
) {
  const setup = await setUpFleet(test, { replicas, nodeConfig: [`maxmemory-policy ${policy}`] });
  await setup.master.call('MSET', 'lock', 'alice', 'other', 'same');
  await setup.replicated();
  const proxy = await setup.proxy({ reads: { maxLagMs } });
  const client = await proxy.connect();
  await test.expect.poll(() => proxy.replicasInRotation()).toBe(replicas);

  /** Waits until a replica serves this key to the client. */
  async function servedByReplica(key: string) {
    const before = await proxy.counter('replica_reads');
    const read = () => client.call('GET', key).then(() => proxy.counter('replica_reads'));
    await test.expect.poll(read).toBeGreaterThan(before);
  }

  await servedByReplica('lock');
  return { ...setup, proxy, client, servedByReplica };
}

describe.concurrent('a connection that has read a new value from the master', () => {
  it.for([
    ['after a miss', [['MGET', 'lock', 'absent']]],
    ['in a transaction', [['MULTI'], ['GET', 'lock'], ['EXEC']]],
    ['under WATCH', [['WATCH', 'lock'], ['GET', 'lock'], ['UNWATCH']]],
  ] as const)('%s does not then get the old one from a replica', async ([, commands], test) => {
    const { master, replica, client } = await setUpReads(test);
    await pauseWrites(replica);
    await master.call('SET', 'lock', 'bob');

    test.expect((await client.pipeline(commands)).flat()).toContain('bob');

    test.expect(await client.call('GET', 'lock')).toBe('bob');
  });

  it('does not get the old one later in the same pipeline', async (test) => {
    const { master, replica, client } = await setUpReads(test);
    await pauseWrites(replica);
    await master.call('SET', 'lock', 'bob');

    const replies = await client.pipeline([
      ['MGET', 'lock', 'absent'],
      ['GET', 'lock'],
    ]);

    test.expect(replies).toEqual([['bob', null], 'bob']);
  });

  it('still reads other keys from the replica, and that key once the replica has it', async (test) => {
    const { master, replica, client, servedByReplica } = await setUpReads(test);
    await pauseWrites(replica);
    await master.call('SET', 'lock', 'bob');
    await client.call('MGET', 'lock', 'absent');

    await servedByReplica('other');
    await resumeWrites(replica);
    await servedByReplica('lock');
  });
});

describe.concurrent('a connection whose replica fails', () => {
  it('does not read an older value from another replica that is further behind', async (test) => {
    const { master, replicas, client } = await setUpReads(test, { replicas: 2 });
    const isOwn = (await callsOf(replicas[0], 'get')) > 0;
    const [own, other] = isOwn ? replicas : replicas.toReversed();
    await pauseWrites(other);
    await master.call('SET', 'lock', 'bob');
    await test.expect.poll(() => client.call('GET', 'lock')).toBe('bob');

    await own.kill();

    await client.call('GET', 'other');
    for (let n = 0; n < 20; n++) test.expect(await client.call('GET', 'lock')).toBe('bob');
  });
});

describe.concurrent('reads.maxLagMs', () => {
  it('bounds the first read after a pause in the traffic', async (test) => {
    const { master, replica, client } = await setUpReads(test, { maxLagMs: 400 });
    for (const owner of ['bob', 'carol', 'dave']) {
      await pauseWrites(replica);
      await master.call('SET', 'lock', owner);
      await sleep(450);

      test.expect(await client.call('GET', 'lock')).toBe(owner);

      await resumeWrites(replica);
      await sleep(300);
    }
  });
});

describe.concurrent('a key that replicas serve', () => {
  it("is counted by the master's LFU", async (test) => {
    const { master, client } = await setUpReads(test, { policy: 'allkeys-lfu' });
    await master.call('CONFIG', 'SET', 'lfu-log-factor', 0, 'lfu-decay-time', 0);
    await master.call('MSET', 'hot', 'a', 'also-hot', 'b', 'cold', 'c');
    await test.expect.poll(() => client.call('MGET', 'hot', 'also-hot')).toEqual(['a', 'b']);
    const frequency = (key: string) => master.call('OBJECT', 'FREQ', key);
    const cold = Number(await frequency('cold'));

    for (let n = 0; n < 10; n++) {
      await client.pipeline([
        ['GET', 'hot'],
        ['MGET', 'hot', 'also-hot'],
        ['STRLEN', 'also-hot'],
      ]);
    }

    for (const key of ['hot', 'also-hot'])
      await test.expect.poll(() => frequency(key)).toBeGreaterThanOrEqual(cold + 15);
    test.expect(await frequency('cold')).toBe(cold);
  });

  it("counts as recently used in the master's LRU, in its own database, unless only its existence was checked", async (test) => {
    const setup = await setUpReads(test, { policy: 'allkeys-lru' });
    const direct = await setup.connect(setup.master);
    const dump = (await direct.raw('DUMP', 'lock')).split('\r\n').slice(1, -1).join('\r\n');
    await direct.call('SELECT', 3);
    for (const key of ['read', 'sought'])
      await direct.call('RESTORE', key, 0, Buffer.from(dump, 'latin1'), 'IDLETIME', 5000);
    await setup.replicated();
    await setup.client.call('SELECT', 3);

    await setup.client.pipeline([
      ['EXISTS', 'sought'],
      ['TTL', 'sought'],
      ['TYPE', 'sought'],
    ]);
    await setup.client.call('GET', 'read');

    await test.expect.poll(() => direct.call('OBJECT', 'IDLETIME', 'read')).toBeLessThan(100);
    test.expect(await direct.call('OBJECT', 'IDLETIME', 'sought')).toBeGreaterThanOrEqual(5000);
  });
});
