// An unfit replica leaves the rotation without failing any read, and returns to it by itself.

import { describe, it, type TestContext } from 'vitest';
import { setUpFleet } from '../support/manual-failover.js';
import {
  callsOf,
  cutOff,
  FOREVER_MS,
  nameOf,
  pauseWrites,
  reconnect,
  resumeWrites,
} from '../support/nodes.js';

async function setUpRotation(test: TestContext, maxLagMs = FOREVER_MS) {
  const { expect } = test;
  const setup = await setUpFleet(test);
  await setup.master.call('SET', 'key', 'old');
  const proxy = await setup.proxy({ reads: { maxLagMs } });
  const client = await proxy.connect();
  const read = () => client.call('GET', 'key');

  async function serves() {
    const before = await callsOf(setup.replica, 'get');
    await expect
      .poll(() => read().then(() => callsOf(setup.replica, 'get')))
      .toBeGreaterThan(before);
  }

  async function leaves(reason: RegExp) {
    const entry = { replica: nameOf(setup.replica), reason: expect.stringMatching(reason) };
    await expect
      .poll(() => read().then(() => proxy.logs))
      .toContainEqual(expect.objectContaining(entry));
    await expect.poll(() => proxy.replicasInRotation()).toBe(0);
  }

  await serves();
  return { ...setup, proxy, client, read, serves, leaves };
}

describe.concurrent('a replica', () => {
  it('leaves while frozen, and the reads stuck on it are answered', async (test) => {
    const { replica, client, serves, leaves } = await setUpRotation(test);
    replica.freeze();

    const replies = await client.pipeline([
      ['GET', 'key'],
      ['STRLEN', 'key'],
      ['SET', 'key', 'new'],
    ]);

    test.expect(replies).toEqual(['old', 3, 'OK']);
    await leaves(/^silent/);
    replica.thaw();
    await serves();
  });

  it('leaves while dead, and serves no read from its empty restart', async (test) => {
    const { replica, read, leaves, proxy } = await setUpRotation(test);
    await replica.kill();
    test.expect(await read()).toBe('old');
    await leaves(/^(refused|reset)/);

    await replica.restart();

    await test.expect.poll(() => read().then(() => callsOf(replica, 'get'))).toBeGreaterThan(0);
    test.expect(await proxy.counter('miss_fallbacks')).toBe(0);
  });

  it('leaves while cut off from a live master', async (test) => {
    const { master, replica, read, serves, leaves } = await setUpRotation(test);
    await cutOff(replica);
    await master.call('SET', 'key', 'new');

    await leaves(/cut off from a live master/);
    test.expect(await read()).toBe('new');

    await reconnect(replica);
    await serves();
  });

  it('leaves while behind by more than reads.maxLagMs', async (test) => {
    const { master, replica, read, serves, leaves } = await setUpRotation(test, 300);
    await pauseWrites(replica);
    await master.call('SET', 'key', 'new');

    await leaves(/reads\.maxLagMs/);
    test.expect(await read()).toBe('new');

    await resumeWrites(replica);
    await serves();
  });

  it('goes on serving when it is the master that has died', async (test) => {
    const { master, replica, proxy, read } = await setUpRotation(test, 300);
    await master.kill();
    await test.expect
      .poll(() => replica.info('replication'))
      .toMatchObject({ master_link_status: 'down' });

    const probes = await callsOf(replica, 'ping');
    while ((await callsOf(replica, 'ping')) < probes + 10) test.expect(await read()).toBe('old');
    test.expect(await proxy.replicasInRotation()).toBe(1);
  });
});
