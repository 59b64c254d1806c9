// Acknowledged writes that a failover loses are reported, and `writes.ack: replica` prevents such
// losses.

import { describe, it } from 'vitest';
import { refreshSentinel, setUpFleet } from '../support/manual-failover.js';
import { cutOff, nameOf, pauseWrites, reconnect, resumeWrites } from '../support/nodes.js';

const ACK_REPLICA = { writes: { ack: 'replica' } };

describe.concurrent('writes.ack: master', () => {
  it('logs and counts the acknowledged writes that a failover lost', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ reads: { from: 'master' } });
    const client = await proxy.connect();
    await expect.poll(() => proxy.replicasInRotation()).toBe(1);
    for (let n = 0; n < 3; n++) await client.call('INCR', 'count');
    await setup.replicated();
    await cutOff(setup.replica);
    for (let n = 0; n < 5; n++) await client.call('INCR', 'count');
    expect(await client.call('GET', 'count')).toBe('8');

    await setup.killAndFailOver();

    expect(await client.call('GET', 'count')).toBe('3');
    expect(await proxy.counter('lost_writes')).toBe(5);
    expect(proxy.logs).toContainEqual(expect.objectContaining({ shard: 'shard-0', lostWrites: 5 }));
  });

  it('reports no loss when the replica had every write', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ reads: { from: 'master' } });
    const client = await proxy.connect();
    for (let n = 0; n < 3; n++) await client.call('INCR', 'count');
    await setup.replicated();

    await setup.killAndFailOver();

    expect(await client.call('GET', 'count')).toBe('3');
    expect(await proxy.counter('lost_writes')).toBe(0);
  });
});

describe.concurrent('writes.ack: replica', () => {
  it('keeps the reply until a replica has the write, while others read on', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ ...ACK_REPLICA, reads: { from: 'master' } });
    const [writer, reader] = [await proxy.connect(), await proxy.connect()];
    await writer.call('SET', 'idle', 'here');
    await pauseWrites(setup.replica);

    let isAnswered = false;
    const reply = writer.call('INCR', 'count').finally(() => (isAnswered = true));
    await expect.poll(() => setup.master.call('GET', 'count')).toBe('1');
    for (let n = 0; n < 50; n++) expect(await reader.call('GET', 'idle')).toBe('here');
    expect(isAnswered).toBe(false);

    await resumeWrites(setup.replica);
    expect(await reply).toBe(1);
    expect(await setup.replica.call('GET', 'count')).toBe('1');
  });

  it('answers INDOUBT when there is no replica to confirm', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { replicas: 0 });
    const proxy = await setup.proxy({ ...ACK_REPLICA, failover: { holdMs: 300 } });
    const client = await proxy.connect();
    await expect.poll(() => client.call('GET', 'count')).toBe(null);

    expect(await client.raw('INCR', 'count')).toMatch(/^-INDOUBT .*no replica confirmed the write/);
    expect(await client.call('GET', 'count')).toBe('1');
  });

  it('runs a write that only the dead master had again, and only then answers', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { replicas: 2 });
    const proxy = await setup.proxy(ACK_REPLICA);
    const client = await proxy.connect();
    await client.call('INCR', 'count');
    await setup.replicated();
    for (const replica of setup.replicas) await cutOff(replica);
    const reply = client.call('INCR', 'count');
    await expect.poll(() => setup.master.call('GET', 'count')).toBe('2');

    await setup.master.kill();
    for (const replica of setup.replicas) await reconnect(replica);
    await setup.killAndFailOver();

    expect(await reply).toBe(2);
    for (const replica of setup.replicas) expect(await replica.call('GET', 'count')).toBe('2');
    expect(await proxy.counter('lost_writes')).toBe(0);
  });
});

describe.concurrent('writes.ack: replica, with two replicas', () => {
  it.for([
    ['of equal priority', []],
    ['of better priority', ['replica-priority', 10]],
    ['of worse priority', ['replica-priority', 200]],
    ['that Sentinel does not list', ['replica-announced', 'no']],
  ] as const)('waits for one %s, though the other has the write', async ([, setting], test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { replicas: 2 });
    const [slow, quick] = setup.replicas;
    if (setting.length > 0) await slow.call('CONFIG', 'SET', ...setting);
    await refreshSentinel(test, setup, setting[0] === 'replica-announced' ? 1 : 2);
    const proxy = await setup.proxy({ ...ACK_REPLICA, failover: { holdMs: 1500 } });
    const client = await proxy.connect();
    await expect.poll(() => client.call('SET', 'before', 1)).toBe('OK');
    await pauseWrites(slow);

    const reply = await client.raw('INCR', 'count');

    expect(reply).toMatch(/^-INDOUBT/);
    expect(reply).toContain(`${nameOf(slow)} may be promoted`);
    expect(await quick.call('GET', 'count')).toBe('1');
  });

  it('does not wait for one that is never promoted', async (test) => {
    const setup = await setUpFleet(test, { replicas: 2 });
    await setup.replica.call('CONFIG', 'SET', 'replica-priority', 0);
    await refreshSentinel(test, setup, 2);
    await pauseWrites(setup.replica);
    const client = await (await setup.proxy(ACK_REPLICA)).connect();

    test.expect(await client.call('INCR', 'count')).toBe(1);
  });

  it('goes on once Sentinel has flagged a dead one down', async (test) => {
    const setup = await setUpFleet(test, { replicas: 2, downAfterMs: 2000 });
    const client = await (await setup.proxy(ACK_REPLICA)).connect();
    await setup.replica.kill();

    test.expect(await client.call('INCR', 'count')).toBe(1);
  });
});

describe.concurrent('writes.ack: replica-if-any', () => {
  const IF_ANY = { writes: { ack: 'replica-if-any' } };

  it('waits for a replica that is there', async (test) => {
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy({ ...IF_ANY, failover: { holdMs: 500 } });
    await cutOff(setup.replica);
    const client = await proxy.connect();

    await test.expect.poll(() => client.raw('INCR', 'count')).toMatch(/^-INDOUBT/);
    test.expect(await proxy.counter('unconfirmed_writes')).toBe(0);
  });

  it('goes on after the failover of a pair, and waits again once it has a replica', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test, { downAfterMs: 2000 });
    const proxy = await setup.proxy(IF_ANY);
    const client = await proxy.connect();
    await client.call('INCR', 'count');
    await setup.killAndFailOver();

    expect(await client.call('INCR', 'count')).toBe(2);
    expect(await proxy.counter('unconfirmed_writes')).toBe(1);
    const logged = (text: string) => proxy.logs.some(({ msg }) => String(msg).includes(text));
    expect(logged('acknowledged by the master alone')).toBe(true);

    await setup.master.restart();
    await setup.master.call('REPLICAOF', setup.replica.address.host, setup.replica.address.port);
    await expect
      .poll(() => client.call('INCR', 'count').then(() => logged('confirmed by a replica again')))
      .toBe(true);
  });
});
