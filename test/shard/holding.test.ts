// Tests what becomes of commands while a shard has no master, or a busy one.

import { describe, it } from 'vitest';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet } from '../support/manual-failover.js';
import { pauseWrites } from '../support/nodes.js';

const SLOW_INCR = `
  local function now() local t = redis.call('TIME') return t[1] * 1000 + t[2] / 1000 end
  local start = now()
  while now() - start < 800 do end
  return redis.call('INCR', KEYS[1])`;

describe.concurrent('a shard without a master', () => {
  it('holds commands, and runs them in order on the next master', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy();
    const client = await proxy.connect();
    await client.call('RPUSH', 'list', 'a');
    await setup.replicated();
    await setup.master.kill();
    await expect.poll(async () => (await proxy.info()).get('shard0')).toContain('state=holding');

    const replies = client.pipeline([
      ['RPUSH', 'list', 'b'],
      ['LRANGE', 'list', 0, -1],
      ['RPUSH', 'list', 'c'],
    ]);
    await setup.killAndFailOver();

    expect(await replies).toEqual([2, ['a', 'b'], 3]);
    expect(await proxy.counter('failovers')).toBe(1);
  });

  it('answers MASTERDOWN after failover.holdMs, and never runs that command', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ failover: { holdMs: 300 } });
    const client = await proxy.connect();
    await expect.poll(() => client.call('SET', 'before', 1)).toBe('OK');
    await setup.master.kill();
    await expect.poll(async () => (await proxy.info()).get('shard0')).toContain('state=holding');

    expect(await client.raw('INCR', 'refused')).toMatch(
      /^-MASTERDOWN shard "shard-0": no master within 300 ms .*the command did not run\r\n$/,
    );

    await setup.killAndFailOver();
    await expect.poll(() => client.call('SET', 'after', 1)).toBe('OK');
    expect(await setup.replica.call('EXISTS', 'refused')).toBe(0);
  });

  it('does not hold up other shards, nor send its keys to them', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { shards: 2, replicas: 0, sentinels: 0 });
    const proxy = await setup.proxy();
    const [waiter, other] = [await proxy.connect(), await proxy.connect()];
    const [homeless, housed] = [proxy.keyOn(0), proxy.keyOn(1)];
    await waiter.call('GET', homeless);
    await setup.master.kill();
    await expect.poll(async () => (await proxy.info()).get('shard0')).toContain('state=holding');

    let isAnswered = false;
    const held = waiter.call('INCR', homeless).finally(() => (isAnswered = true));
    for (let n = 1; n <= 50; n++) expect(await other.call('INCR', housed)).toBe(n);
    expect(isAnswered).toBe(false);

    await setup.master.restart();
    expect(await held).toBe(1);
    expect(await setup.fleet.shards[1]!.nodes[0]!.call('KEYS', '*')).toEqual([housed]);
  });

  it('sends the reads that were in flight to the next master', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ reads: { from: 'master' } });
    const client = await proxy.connect();
    await client.call('MSET', 'a', 'one', 'b', 'two');
    await setup.replicated();
    await pauseWrites(setup.master);

    // The reads queue on the link behind the write that the master has stopped at.
    const replies = client.pipeline([
      ['SET', 'plug', 1],
      ['GET', 'a'],
      ['GET', 'b'],
    ]);
    await setup.stopped();
    await setup.killAndFailOver();

    expect((await replies).slice(1)).toEqual(['one', 'two']);
  });

  it('answers INDOUBT for a write in flight when no master comes to settle it', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { replicas: 0, sentinels: 0 });
    const client = await (await setup.proxy({ failover: { holdMs: 300 } })).connect();
    await expect.poll(() => client.call('SET', 'before', 1)).toBe('OK');
    await pauseWrites(setup.master);
    const replies = client.pipeline([
      ['INCR', 'count'],
      ['GET', 'before'],
    ]);
    await setup.stopped();
    await setup.master.kill();

    expect((await replies).map(codeOf)).toEqual(['INDOUBT', 'MASTERDOWN']);
  });
});

describe.concurrent('a busy master', () => {
  it('is waited for beyond failover.holdMs while it sleeps', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ failover: { holdMs: 200 } });
    const client = await proxy.connect();
    await expect.poll(() => proxy.replicasInRotation()).toBe(1);
    await expect.poll(() => client.call('SET', 'count', 0)).toBe('OK');

    let isAsleep = true;
    const nap = setup.master.call('DEBUG', 'SLEEP', 1.5).finally(() => (isAsleep = false));
    for (let n = 1; isAsleep; n++) expect(await client.call('INCR', 'count')).toBe(n);

    await nap;
    expect(await proxy.counter('resent_writes')).toBe(0);
  });

  it('is waited for beyond failover.holdMs while it runs a slow script', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ failover: { holdMs: 200 } });
    const client = await proxy.connect();
    await expect.poll(() => client.call('SET', 'count', 0)).toBe('OK');

    const replies = await client.pipeline([
      ['EVAL', SLOW_INCR, 1, 'count'],
      ['INCR', 'count'],
      ['GET', 'count'],
    ]);

    expect(replies).toEqual([1, 2, '2']);
  });
});
