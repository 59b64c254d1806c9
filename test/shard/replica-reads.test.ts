// Tests which node serves a read, and that a replica neither misses a client's earlier write nor
// shows a later one.

import { describe, it, type TestContext } from 'vitest';
import type { Word } from '../../src/resp/encode.js';
import { setUpFleet } from '../support/manual-failover.js';
import { callsOf, clientsOf, cutOff, FOREVER_MS, pauseWrites } from '../support/nodes.js';

const KEYS = Array.from({ length: 100 }, (_, n) => `key:${n}`);

/** Every key in KEYS holds "old" on every node, and no lag takes a replica out of the rotation. */
async function setUpReads(test: TestContext, reads = {}, replicas = 1) {
  const setup = await setUpFleet(test, { replicas });
  await setup.master.call('MSET', ...KEYS.flatMap((key) => [key, 'old']));
  await setup.replicated();
  const proxy = await setup.proxy({ reads: { maxLagMs: FOREVER_MS, ...reads } });
  const client = await proxy.connect();
  await test.expect.poll(() => proxy.replicasInRotation()).toBe(replicas);

  /** Waits until a replica serves this client. */
  async function warm(connection = client) {
    const before = await proxy.counter('replica_reads');
    const read = () => connection.call('GET', 'key:99').then(() => proxy.counter('replica_reads'));
    if (replicas > 0) await test.expect.poll(read).toBeGreaterThan(before);
  }

  return { ...setup, proxy, client, warm };
}

describe.concurrent('a read', () => {
  it('goes to a replica', async (test) => {
    const { client, master, replica, warm } = await setUpReads(test);
    await warm();
    const before = await callsOf(master, 'get');

    for (const key of KEYS) test.expect(await client.call('GET', key)).toBe('old');

    test.expect(await callsOf(master, 'get')).toBe(before);
    test.expect(await callsOf(replica, 'get')).toBeGreaterThan(KEYS.length);
  });

  it("does not trust what an idle proxy's probe last saw of a replica", async (test) => {
    const { client, master, replica, warm } = await setUpReads(test, { maxLagMs: 200 });
    await warm();
    const probeRests = async () =>
      (await clientsOf(replica)).some((line) => /probe.* idle=[3-9] /.test(line));
    await test.expect.poll(probeRests, { timeout: 40_000, interval: 200 }).toBe(true);

    await cutOff(replica);
    await master.call('SET', 'key:0', 'new');

    test.expect(await client.call('GET', 'key:0')).toBe('new');
  });

  it('goes to the master when there is no replica', async (test) => {
    const { client, master } = await setUpReads(test, {}, 0);

    test.expect(await client.call('GET', 'key:0')).toBe('old');
    test.expect(await callsOf(master, 'get')).toBe(1);
  });

  it('goes to the master with reads.from: master', async (test) => {
    const { client, replica } = await setUpReads(test, { from: 'master' });

    for (const key of KEYS) test.expect(await client.call('GET', key)).toBe('old');
    test.expect(await callsOf(replica, 'get')).toBe(0);
  });

  it('keeps to one replica per connection, while connections spread over all', async (test) => {
    const { proxy, replicas, warm } = await setUpReads(test, {}, 2);
    const clients = [];
    for (let n = 0; n < 4; n++) clients.push(await proxy.connect());
    const tally = () => Promise.all(replicas.map((replica) => callsOf(replica, 'get')));
    const shares = [];

    for (const client of clients) {
      await warm(client);
      const before = await tally();
      for (const key of KEYS) await client.call('GET', key);
      shares.push((await tally()).map((calls, n) => calls - before[n]!).join(' and '));
    }

    test.expect(new Set(shares)).toEqual(new Set(['0 and 100', '100 and 0']));
  });

  it('stays on the replica nine times in ten while other keys take writes', async (test) => {
    const { proxy, client, replica, warm } = await setUpReads(test);
    const writer = await proxy.connect();
    await warm();
    const before = await callsOf(replica, 'get');

    for (let round = 0; round < 50; round++) {
      await Promise.all([
        writer.pipeline(KEYS.map((_, n) => ['INCR', `hot:${(round % 3) * 100 + n}`])),
        client.pipeline(KEYS.map((key) => ['GET', key])),
      ]);
    }

    const share = ((await callsOf(replica, 'get')) - before) / (50 * KEYS.length);
    test.expect(share).toBeGreaterThanOrEqual(0.9);
  });
});

describe.concurrent('a miss on a replica that is behind', () => {
  it('is asked again of the master', async (test) => {
    const { proxy, client, master, replica, warm } = await setUpReads(test);
    await warm();
    await pauseWrites(replica);
    await master.call('SET', 'fresh', 'new');
    await master.call('HSET', 'hash', 'field', 'new');

    const replies = await client.pipeline([
      ['GET', 'fresh'],
      ['EXISTS', 'fresh'],
      ['TTL', 'fresh'],
      ['TYPE', 'fresh'],
      ['HGETALL', 'hash'],
      ['MGET', 'key:0', 'fresh'],
      ['GET', 'nowhere'],
    ]);

    test.expect(replies).toEqual(['new', 1, -1, 'string', ['field', 'new'], ['old', 'new'], null]);
    test.expect(await proxy.counter('miss_fallbacks')).toBe(replies.length);
  });

  it('is passed on with reads.onMiss: nil', async (test) => {
    const { proxy, client, master, replica, warm } = await setUpReads(test, { onMiss: 'nil' });
    await warm();
    await pauseWrites(replica);
    await master.call('SET', 'fresh', 'new');

    test.expect(await client.call('GET', 'fresh')).toBe(null);
    test.expect(await proxy.counter('miss_fallbacks')).toBe(0);
  });
});

describe.concurrent('with the replica held back, another connection', () => {
  const SET_BOTH = "redis.call('SET', KEYS[1], 'new') redis.call('SET', ARGV[1], 'new')";
  const cases: [string, Word[][], (string | null)[]][] = [
    ['a SET', [['SET', 'key:0', 'new']], ['new', 'old']],
    ['a DEL', [['DEL', 'key:0', 'key:1']], [null, null]],
    ['an MSET', [['MSET', 'key:0', 'new', 'key:1', 'new']], ['new', 'new']],
    ['a RENAME', [['RENAME', 'key:0', 'key:1']], [null, 'old']],
    ['a script, undeclared keys too', [['EVAL', SET_BOTH, 1, 'key:0', 'key:1']], ['new', 'new']],
    [
      'a transaction',
      [['MULTI'], ['SET', 'key:0', 'new'], ['DEL', 'key:1'], ['EXEC']],
      ['new', null],
    ],
  ];

  it.for(cases)('sees %s', async ([, writes, values], test) => {
    const { proxy, client, replica, warm } = await setUpReads(test, { onMiss: 'nil' });
    await warm();
    await pauseWrites(replica);

    await (await proxy.connect()).pipeline(writes);

    test.expect(await client.call('GET', 'key:0')).toBe(values[0]);
    test.expect(await client.call('GET', 'key:1')).toBe(values[1]);
    test.expect(await client.call('MGET', 'key:2', 'key:0', 'key:1')).toEqual(['old', ...values]);
    test.expect(await replica.call('MGET', 'key:0', 'key:1')).toEqual(['old', 'old']);
    test.expect(await proxy.replicasInRotation()).toBe(1);
  });
});

describe.concurrent('in a pipeline, a read', () => {
  it('does not see the DEL that follows it', async (test) => {
    const { client, warm } = await setUpReads(test);
    await warm();

    for (const key of KEYS) {
      const replies = await client.pipeline(['GET', 'DEL', 'GET'].map((name) => [name, key]));
      test.expect(replies).toEqual(['old', 1, null]);
    }
  });

  it('does not see the SET that follows it, though its miss goes to the master', async (test) => {
    const { proxy, client, warm } = await setUpReads(test);
    await warm();

    for (const key of KEYS.map((name) => `fresh:${name}`)) {
      const replies = await client.pipeline([
        ['GET', key],
        ['SET', key, 'new'],
        ['GET', key],
      ]);
      test.expect(replies).toEqual([null, 'OK', 'new']);
    }
    test.expect(await proxy.counter('miss_fallbacks')).toBeGreaterThan(0);
  });

  it('sees the write before it, with the replica held back', async (test) => {
    const { client, replica, warm } = await setUpReads(test);
    await warm();
    await pauseWrites(replica);

    const replies = await client.pipeline(
      KEYS.flatMap((key) => [
        ['SET', key, 'new'],
        ['GET', key],
      ]),
    );

    test.expect(replies).toEqual(KEYS.flatMap(() => ['OK', 'new']));
  });
});
