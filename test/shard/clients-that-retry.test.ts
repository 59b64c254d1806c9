// A client that times out and hangs up leaves nothing behind in the proxy that would run later.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, it, type TestContext } from 'vitest';
import { command } from '../../src/resp/encode.js';
import { codeOf } from '../support/command-lines.js';
import { Connection } from '../support/connection.js';
import { setUpFleet } from '../support/manual-failover.js';
import { pauseWrites, resumeWrites } from '../support/nodes.js';

/** This is longer than the wait that the proxy counts as routine. */
const TIMEOUT_MS = 400;

async function setUpStalledReplica(test: TestContext, config = {}) {
  const setup = await setUpFleet(test);
  const proxy = await setup.proxy({ writes: { ack: 'replica' }, ...config });
  const client = await proxy.connect();
  await client.call('SET', 'count', 0);
  await pauseWrites(setup.replica);
  const isHolding = () => proxy.logs.some(({ msg }) => String(msg).includes('new ones are held'));
  return { ...setup, proxy, client, untilHolding: () => test.expect.poll(isHolding).toBe(true) };
}

describe.concurrent('while the replica confirms nothing', () => {
  it('further writes are held, so those of clients that hang up never run', async (test) => {
    const { proxy, client, replica, master, untilHolding } = await setUpStalledReplica(test);
    const first = client.call('INCR', 'count');
    await untilHolding();
    for (let n = 0; n < 3; n++) (await proxy.connect()).socket.end(command(['INCR', 'count']));
    await test.expect.poll(() => proxy.counter('abandoned_commands')).toBe(3);
    const patient = (await proxy.connect()).pipeline([
      ['INCR', 'count'],
      ['GET', 'count'],
    ]);
    test.expect(await (await proxy.connect()).call('OBJECT', 'ENCODING', 'count')).toBe('int');
    test.expect(await master.call('GET', 'count')).toBe('1');

    await resumeWrites(replica);
    test.expect([await first, await patient]).toEqual([1, [2, '2']]);
  });

  it('a held write gets MASTERDOWN at the end of the hold, and has not run', async (test) => {
    const { proxy, client, master, untilHolding } = await setUpStalledReplica(test, {
      failover: { holdMs: 2000 },
    });
    const first = client.call('INCR', 'count');
    await untilHolding();
    test.expect(codeOf(await (await proxy.connect()).call('INCR', 'count'))).toBe('MASTERDOWN');
    test.expect(codeOf(await first)).toBe('INDOUBT');
    test.expect(await master.call('GET', 'count')).toBe('1');
  });
});

it('does not send the rest of a pipeline whose client waited for a paused master, and left', async (test) => {
  const setup = await setUpFleet(test, { replicas: 0, sentinels: 0 });
  const client = await (await setup.proxy()).connect();
  await client.call('SET', 'count', 0);
  await pauseWrites(setup.master);
  client.socket.write(command(['INCR', 'count']).toString().repeat(2000));
  await setup.stopped();
  await sleep(TIMEOUT_MS);
  client.socket.end();
  await sleep(TIMEOUT_MS);
  await resumeWrites(setup.master);
  await client.closed;
  test.expect(Number(await setup.master.call('GET', 'count'))).toBeLessThan(2000);
});

it('tells waiting clients what became of their commands when the proxy cannot wait to stop', async (test) => {
  const { proxy, master, untilHolding } = await setUpStalledReplica(test, {
    shutdown: { timeoutMs: 0 },
  });
  const open = () => Connection.open(proxy.address);
  const [writer, worker, late] = await Promise.all([open(), open(), open()]);
  await master.call('RPUSH', 'jobs', 'first');
  const replies = [writer.call('INCR', 'count'), worker.call('BLPOP', 'jobs', 0)];
  await untilHolding();
  const held = late.pipeline([['PING'], ['INCR', 'count']]);
  await (await proxy.connect()).call('PING');

  await proxy.close();

  test.expect((await Promise.all(replies)).map(codeOf)).toEqual(['INDOUBT', ['jobs', 'first']]);
  test.expect((await held).map(codeOf)).toEqual(['PONG', 'MASTERDOWN']);
});
