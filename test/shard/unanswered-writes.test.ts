// A write that a master never answered is resent if it provably did not run, and otherwise gets
// INDOUBT.

import { describe, it, type TestContext } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import type { Word } from '../../src/resp/encode.js';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet, SHARD } from '../support/manual-failover.js';
import { FOREVER_MS, pauseWrites, resumeWrites } from '../support/nodes.js';
import { openMutingRelay } from '../support/relay.js';

const PUSHES = ['a', 'b', 'c'].map((item) => ['RPUSH', 'list', item]);
const OTHER_KEY = ['SET', 'other', 1];

/**
 * Kills the master when it has received `writes` and not run them. Another client's `otherWrite`
 * runs meanwhile.
 */
async function killWithWritesInFlight(
  test: TestContext,
  writes: Word[][],
  otherWrite: Word[] | null,
  { config = {}, replicas = 2 } = {},
) {
  const setup = await setUpFleet(test, { replicas });
  const proxy = await setup.proxy(config);
  const client = await proxy.connect();
  await test.expect.poll(() => proxy.replicasInRotation()).toBe(replicas);
  await client.call('SET', 'before', 1);
  await pauseWrites(setup.master);

  // Paused clients resume in the order they came, so this one can pause the master again before the
  // proxy's writes run.
  let otherReplies = null;
  if (otherWrite !== null) {
    const other = await setup.connect(setup.master);
    await other.call('CLIENT', 'SETNAME', 'rival');
    otherReplies = other.pipeline([otherWrite, ['CLIENT', 'PAUSE', FOREVER_MS, 'WRITE']]);
    await setup.stopped('rival');
  }
  const replies = client.pipeline(writes);
  await setup.stopped();
  if (otherReplies !== null) {
    await resumeWrites(setup.master);
    await otherReplies;
  }
  await setup.replicated();
  await setup.killAndFailOver();
  return {
    proxy,
    replies: (await replies).map(codeOf),
    successor: await setup.fleet.master(SHARD),
  };
}

describe.concurrent('a write that the dead master had not run', () => {
  it('is resent, in order', async (test) => {
    const { proxy, successor, replies } = await killWithWritesInFlight(test, PUSHES, null);

    test.expect(replies).toEqual([1, 2, 3]);
    test.expect(await successor.call('LRANGE', 'list', 0, -1)).toEqual(['a', 'b', 'c']);
    test.expect(await proxy.counter('resent_writes')).toBe(3);
  });

  it('is resent when the backlog shows that others wrote only other keys', async (test) => {
    const { proxy, successor, replies } = await killWithWritesInFlight(test, PUSHES, OTHER_KEY);

    test.expect(replies).toEqual([1, 2, 3]);
    test.expect(await successor.call('GET', 'other')).toBe('1');
    test.expect(await successor.call('LRANGE', 'list', 0, -1)).toEqual(['a', 'b', 'c']);
    test.expect(await proxy.counter('in_doubt_writes')).toBe(0);
    test.expect((await successor.info('stats')).sync_full).toBe('0');
  });

  it('is resent on that proof when the promoted replica was the only one', async (test) => {
    const { replies } = await killWithWritesInFlight(test, PUSHES, OTHER_KEY, { replicas: 1 });

    test.expect(replies).toEqual([1, 2, 3]);
  });

  it('gets INDOUBT in that case with failover.inspectBacklog off', async (test) => {
    const config = { failover: { inspectBacklog: false } };
    const { proxy, successor, replies } = await killWithWritesInFlight(test, PUSHES, OTHER_KEY, {
      config,
    });

    test.expect(replies).toEqual(['INDOUBT', 'INDOUBT', 'INDOUBT']);
    test.expect(await successor.call('EXISTS', 'list')).toBe(0);
    test.expect(await proxy.counter('in_doubt_writes')).toBe(3);
  });

  it('is resent although others wrote its key', async (test) => {
    const writes = ['shared', 'own'].map((key) => ['INCR', key]);
    const { successor, replies } = await killWithWritesInFlight(test, writes, ['INCR', 'shared']);

    test.expect(replies).toEqual([2, 1]);
    test.expect(await successor.call('MGET', 'shared', 'own')).toEqual(['2', '1']);
  });

  it('is resent if it is a script', async (test) => {
    const script = ['EVAL', "return redis.call('INCR', KEYS[1])", 1, 'count'];
    const { successor, replies } = await killWithWritesInFlight(test, [script], OTHER_KEY);

    test.expect(replies).toEqual([1]);
    test.expect(await successor.call('GET', 'count')).toBe('1');
  });
});

describe.concurrent('a write that ran, and whose reply was lost', () => {
  it('gets INDOUBT after a failover, and is not doubled', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const { address } = await openMutingRelay(test, setup.master.address, 'unheard');
    await setup.sentinel.call('SENTINEL', 'REMOVE', SHARD);
    await setup.sentinel.call('SENTINEL', 'MONITOR', SHARD, address.host, address.port, 1);
    const proxy = await setup.proxy();
    const client = await proxy.connect();
    await expect.poll(() => proxy.replicasInRotation()).toBe(1);

    const reply = client.raw('INCR', 'unheard');
    await expect.poll(() => setup.replica.call('GET', 'unheard')).toBe('1');
    await setup.killAndFailOver();

    expect(await reply).toMatch(/^-INDOUBT shard "shard-0": .*may or may not have taken effect/);
    expect(await client.call('INCR', 'unheard')).toBe(2);
  });

  it('gets INDOUBT when only the link broke, and is not doubled', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { replicas: 0, sentinels: 0 });
    const relay = await openMutingRelay(test, setup.master.address, 'unheard');
    const shards = [{ name: SHARD, address: formatAddress(relay.address) }];
    const client = await (await setup.proxy({ shards })).connect();

    const reply = client.call('INCR', 'unheard');
    await expect.poll(() => setup.master.call('GET', 'unheard')).toBe('1');
    relay.cutMutedLinks();

    expect(codeOf(await reply)).toBe('INDOUBT');
    expect(await client.call('SET', 'after', 1)).toBe('OK');
    expect(await setup.master.call('GET', 'unheard')).toBe('1');
  });
});
