// Nothing that is waiting for a master is sent once its client has hung up.

import { describe, it, type TestContext } from 'vitest';
import { command } from '../../src/resp/encode.js';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet } from '../support/manual-failover.js';
import { pauseWrites } from '../support/nodes.js';

/** Sets up a shard whose master is dead, and stays so until the test calls `promote`. */
async function setUpOutage(test: TestContext) {
  const setup = await setUpFleet(test);
  const proxy = await setup.proxy();
  const patient = await proxy.connect();
  await patient.call('SET', 'count', 0);
  await setup.replicated();
  await setup.master.kill();
  await test.expect.poll(async () => (await proxy.info()).get('shard0')).toContain('state=holding');
  return { proxy, patient, promote: setup.killAndFailOver };
}

describe.concurrent('a client that hangs up while its shard has no master', () => {
  it.for(['end', 'destroy', 'resetAndDestroy'] as const)(
    'has its write dropped after %s(), so that its retry runs once',
    async (hangUp, test) => {
      const { proxy, patient, promote } = await setUpOutage(test);
      const impatient = await proxy.connect();
      await impatient.pipeline([['PING']]);
      impatient.socket.write(Buffer.concat([command(['PING']), command(['INCR', 'count'])]));
      await impatient.next();
      impatient.socket[hangUp]();
      await test.expect.poll(() => proxy.counter('abandoned_commands')).toBe(1);

      const retry = patient.call('INCR', 'count');
      await promote();

      test.expect(await retry).toBe(1);
    },
  );

  it('is told that the write did not run, if it still reads', async (test) => {
    const { proxy } = await setUpOutage(test);
    const client = await proxy.connect();
    client.socket.end('INCR count\r\n');

    test.expect(await client.next()).toMatchObject({
      message: test.expect.stringMatching(/^MASTERDOWN the client hung up.*did not run$/),
    });
  });

  it.for([
    ['behind a command that waits its turn', 'INCR count\r\nSELECT 0\r\nINCR count\r\n'],
    ['in a transaction', 'MULTI\r\nINCR count\r\nEXEC\r\n'],
    ['behind WATCH', 'WATCH count\r\nMULTI\r\nINCR count\r\nEXEC\r\nINCR count\r\n'],
    ['in a script', `EVAL "return redis.call('INCR', KEYS[1])" 1 count\r\n`],
    ['in a pipeline of a megabyte', 'INCR count\r\n'.repeat(90_000)],
  ])('has none of its writes run %s', async ([, input], test) => {
    const { proxy, patient, promote } = await setUpOutage(test);
    const client = await proxy.connect();
    client.socket.end(input);
    await client.closed;

    await promote();

    test.expect(await patient.call('INCR', 'count')).toBe(1);
  });

  it('does not have a write resent that was sent to the dead master', async (test) => {
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy();
    const [client, patient] = [await proxy.connect(), await proxy.connect()];
    await client.call('SET', 'count', 0);
    await setup.replicated();
    await pauseWrites(setup.master);
    client.socket.end('INCR count\r\nSELECT 0\r\nINCR count\r\n');
    await setup.stopped();

    await setup.killAndFailOver();

    test.expect(codeOf(await client.next())).toBe('MASTERDOWN');
    await client.closed;
    test.expect(await patient.call('INCR', 'count')).toBe(1);
  });
});

describe.concurrent('a client that has not given up', () => {
  it('has its held write run when QUIT is behind it', async (test) => {
    const { proxy, promote } = await setUpOutage(test);
    const replies = (await proxy.connect()).pipeline([['INCR', 'count'], ['QUIT']]);

    await promote();

    test.expect(await replies).toEqual([1, 'OK']);
  });

  it('can fire and forget on a healthy shard that has no link yet', async (test) => {
    const setup = await setUpFleet(test);
    const proxy = await setup.proxy();
    await test.expect.poll(() => proxy.replicasInRotation()).toBe(1);
    for (let db = 1; db <= 5; db++) {
      (await proxy.connect()).socket.end(`SELECT ${db}\r\nSET forgotten 1\r\n`);
    }

    await test.expect
      .poll(async () => Object.keys(await setup.master.info('keyspace')))
      .toHaveLength(5);
  });
});
