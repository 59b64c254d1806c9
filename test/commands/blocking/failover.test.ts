// Tests blocking commands that are busy, or running out of time, just as their master changes.

import { describe, it } from 'vitest';
import { switchover } from '../../../src/operations/switchover/switchover.js';
import { codeOf } from '../../support/command-lines.js';
import { setUpFleet, SHARD } from '../../support/manual-failover.js';
import { cutOff } from '../../support/nodes.js';

describe.concurrent('a failover', () => {
  it('lets a blocked command wait for the rest of its timeout', async (test) => {
    const { expect } = test;
    const setup = await setUpFleet(test);
    const client = await (await setup.proxy()).connect();
    await setup.replica.call(
      'CONFIG',
      'SET',
      'slowlog-log-slower-than',
      0,
      'slowlog-max-len',
      9999,
    );
    client.call('BLPOP', 'list', 600).catch(() => {});
    await setup.stopped();
    await setup.killAndFailOver();

    await expect.poll(async () => (await setup.replica.info('clients')).blocked_clients).toBe('1');
    await setup.replica.call('RPUSH', 'list', 'a');
    const log = String(await setup.replica.call('SLOWLOG', 'GET', 9999));
    const timeout = Number(/BLPOP,list,([\d.]+)/.exec(log)?.[1]);
    expect(timeout).toBeLessThan(600);
    expect(timeout).toBeGreaterThan(500);
  });

  it('answers a blocked command whose timeout ended while there was no master', async (test) => {
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy();
    const client = await proxy.connect();
    await client.call('GET', 'list');
    await setup.master.kill();
    const reply = client.call('BLPOP', 'list', 0.01);
    await setup.killAndFailOver();
    test.expect(await reply).toBeNull();
  });

  it('makes WAIT give 0 for a write that it lost', async (test) => {
    const setup = await setUpFleet(test, { replicas: 2 });
    const client = await (await setup.proxy()).connect();
    await client.call('SET', 'key', 'kept');
    await setup.replicated();
    for (const replica of setup.replicas) await cutOff(replica);
    await client.call('SET', 'key', 'lost');
    const reply = client.call('WAIT', 1, 0);
    await setup.stopped();
    await setup.master.kill();
    for (const replica of setup.replicas) await replica.call('CONFIG', 'SET', 'masterauth', '');
    await setup.killAndFailOver();
    test.expect(await reply).toBe(0);
  });

  it('loses and doubles no element of a busy queue, when it is a switchover', async (test) => {
    const { expect } = test;
    const proxy = await (await setUpFleet(test)).proxy();
    const popped: unknown[] = [];
    for (let n = 0; n < 4; n++) {
      const consumer = await proxy.connect();
      void (async () => {
        for (;;) popped.push(codeOf(await consumer.call('BLPOP', 'queue', 0)));
      })().catch(() => {});
    }
    const producer = await proxy.connect();
    const pushed: unknown[] = [];
    const push = async () => {
      const element = `${pushed.length}`;
      expect(codeOf(await producer.call('RPUSH', 'queue', element))).toBeTypeOf('number');
      pushed.push(['queue', element]);
    };
    let isOver = false;
    const options = { shard: SHARD, to: null, catchUpMs: 10_000, onStep() {} };
    const moving = switchover(proxy.settings, options).finally(() => (isOver = true));
    while (!isOver) await push();
    await moving;
    for (let n = 0; n < 20; n++) await push();

    await expect.poll(() => popped.length).toBeGreaterThanOrEqual(pushed.length);
    expect(popped.map(String).sort()).toEqual(pushed.map(String).sort());
  });

  it('does not keep a client from being unblocked while there is no master', async (test) => {
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy();
    const [client, other] = [await proxy.connect(), await proxy.connect()];
    const id = Number(await client.call('CLIENT', 'ID'));
    await other.call('GET', 'list');
    await setup.master.kill();
    const reply = client.call('BLPOP', 'list', 0);
    await test.expect.poll(() => other.call('CLIENT', 'UNBLOCK', id)).toBe(1);
    test.expect(await reply).toBeNull();
  });
});
