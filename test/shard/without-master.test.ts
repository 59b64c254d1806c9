// Tests what a shard does while it has no master: it can fail fast, and a new proxy can read from
// its replicas.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, it } from 'vitest';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet } from '../support/manual-failover.js';
import { cutOff } from '../support/nodes.js';

describe.concurrent('with failover.failFast', () => {
  it('commands wait for one hold, then fail without waiting, until the master is back', async (test) => {
    const setup = await setUpFleet(test, { replicas: 0, sentinels: 0 });
    const client = await (
      await setup.proxy({ failover: { holdMs: 300, failFast: true } })
    ).connect();
    await client.call('GET', 'key');
    await setup.master.kill();

    await test.expect
      .poll(() => client.raw('SET', 'key', 1))
      .toMatch(/^-MASTERDOWN .*no master for over 300 ms/);
    await setup.master.restart();
    await test.expect.poll(() => client.call('SET', 'key', 1)).toBe('OK');
  });

  it('a failover that ends within the hold gives no error', async (test) => {
    const setup = await setUpFleet(test);
    const client = await (await setup.proxy({ failover: { failFast: true } })).connect();
    await client.call('GET', 'key');
    await setup.master.kill();
    const reply = client.call('INCR', 'count');
    await setup.killAndFailOver();
    test.expect(await reply).toBe(1);
  });
});

describe.concurrent('a proxy that starts while the master is down', () => {
  it('reads from a replica, and its own writes once there is a master', async (test) => {
    const setup = await setUpFleet(test);
    await setup.master.call('SET', 'key', 'before');
    await setup.replicated();
    await setup.master.kill();
    const client = await (await setup.proxy()).connect();

    test.expect(await client.call('GET', 'key')).toBe('before');
    const replies = client.pipeline([
      ['SET', 'key', 'after'],
      ['GET', 'key'],
    ]);
    await setup.killAndFailOver();
    test.expect(await replies).toEqual(['OK', 'after']);
  });

  it('reads on every connection when one of two replicas is a little behind', async (test) => {
    const setup = await setUpFleet(test, { replicas: 2 });
    await setup.master.call('SET', 'key', 'older');
    await setup.replicated();
    await cutOff(setup.replicas[0]);
    await setup.master.call('SET', 'key', 'newer');
    await test.expect.poll(() => setup.replicas[1].call('GET', 'key')).toBe('newer');
    await setup.master.kill();
    const proxy = await setup.proxy();
    await test.expect.poll(() => proxy.replicasInRotation()).toBe(2);

    for (const client of [await proxy.connect(), await proxy.connect()]) {
      test.expect(await client.call('GET', 'key')).toBe('newer');
    }
  });

  it('does not read from a replica that had been cut off long before', async (test) => {
    const setup = await setUpFleet(test);
    await setup.master.call('SET', 'key', 'stale');
    await setup.replicated();
    await cutOff(setup.replica);
    await setup.master.call('SET', 'key', 'current');
    await sleep(5000);
    await setup.master.kill();
    const proxy = await setup.proxy({ failover: { holdMs: 500 }, reads: { maxLagMs: 100 } });
    test.expect(codeOf(await (await proxy.connect()).call('GET', 'key'))).toBe('MASTERDOWN');
  });
});
