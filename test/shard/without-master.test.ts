// What a shard does while it has no master: failing fast, and reading from replicas from the start.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, it } from 'vitest';
import { codeOf, cutOff, stageFleet } from '../support/manual-failover.js';

describe.concurrent('with failover.failFast', () => {
  it('commands wait for one hold, then fail without waiting, until the master is back', async (test) => {
    const stage = await stageFleet(test, { replicas: 0, sentinels: 0 });
    const client = await (
      await stage.proxy({ failover: { holdMs: 300, failFast: true } })
    ).connect();
    await client.call('GET', 'key');
    await stage.master.kill();

    await test.expect
      .poll(() => client.raw('SET', 'key', 1))
      .toMatch(/^-MASTERDOWN .*no master for over 300 ms/);
    await stage.master.restart();
    await test.expect.poll(() => client.call('SET', 'key', 1)).toBe('OK');
  });

  it('a failover that ends within the hold gives no error', async (test) => {
    const stage = await stageFleet(test);
    const client = await (await stage.proxy({ failover: { failFast: true } })).connect();
    await client.call('GET', 'key');
    await stage.master.kill();
    const reply = client.call('INCR', 'count');
    await stage.killAndFailOver();
    test.expect(await reply).toBe(1);
  });
});

describe.concurrent('a proxy that starts while the master is down', () => {
  it('reads from a replica, and its own writes once there is a master', async (test) => {
    const stage = await stageFleet(test);
    await stage.master.call('SET', 'key', 'before');
    await stage.replicated();
    await stage.master.kill();
    const client = await (await stage.proxy()).connect();

    test.expect(await client.call('GET', 'key')).toBe('before');
    const replies = client.pipeline([
      ['SET', 'key', 'after'],
      ['GET', 'key'],
    ]);
    await stage.killAndFailOver();
    test.expect(await replies).toEqual(['OK', 'after']);
  });

  it('reads on every connection when one of two replicas is a little behind', async (test) => {
    const stage = await stageFleet(test, { replicas: 2 });
    await stage.master.call('SET', 'key', 'older');
    await stage.replicated();
    await cutOff(stage.replicas[0]);
    await stage.master.call('SET', 'key', 'newer');
    await test.expect.poll(() => stage.replicas[1].call('GET', 'key')).toBe('newer');
    await stage.master.kill();
    const proxy = await stage.proxy();
    await test.expect.poll(() => proxy.replicasInRotation()).toBe(2);

    for (const client of [await proxy.connect(), await proxy.connect()]) {
      test.expect(await client.call('GET', 'key')).toBe('newer');
    }
  });

  it('does not read from a replica that had been cut off long before', async (test) => {
    const stage = await stageFleet(test);
    await stage.master.call('SET', 'key', 'stale');
    await stage.replicated();
    await cutOff(stage.replica);
    await stage.master.call('SET', 'key', 'current');
    await sleep(5000);
    await stage.master.kill();
    const proxy = await stage.proxy({ failover: { holdMs: 500 }, reads: { maxLagMs: 100 } });
    test.expect(codeOf(await (await proxy.connect()).call('GET', 'key'))).toBe('MASTERDOWN');
  });
});
