// A reply says what really happened, also when the node refuses one of the proxy's own commands.

import { describe, it, type TestContext } from 'vitest';
import { command } from '../../../src/resp/encode.js';
import { codeOf } from '../../support/command-lines.js';
import { setUpFleet } from '../../support/manual-failover.js';
import { pauseWrites, resumeWrites } from '../../support/nodes.js';
import { IS_VALKEY, isRedisSince } from '../../support/server-version.js';

const INCREMENT = [['MULTI'], ['INCR', 'n'], ['EXEC']];

/** Sets up a client whose BLPOP the master has served, and whose reply waits for the replica. */
async function setUpServedPop(test: TestContext) {
  const setup = await setUpFleet(test);
  const proxy = await setup.proxy({ writes: { ack: 'replica' } });
  const client = await proxy.connect();
  const id = Number(await client.call('CLIENT', 'ID'));
  await client.call('RPUSH', 'jobs', 'first');
  await pauseWrites(setup.replica);
  client.socket.write(command(['BLPOP', 'jobs', 0]));
  await test.expect.poll(() => setup.master.call('LLEN', 'jobs')).toBe(0);
  // This goes through the proxy after the master's reply to the pop has reached it.
  const other = await proxy.connect();
  await other.call('OBJECT', 'ENCODING', 'other');
  return { proxy, client, other, id, confirm: () => resumeWrites(setup.replica) };
}

describe.concurrent('a pop that was served and waits for its replica', () => {
  it('is not ended by CLIENT UNBLOCK', async (test) => {
    const { client, other, id, confirm } = await setUpServedPop(test);
    test.expect(await other.call('CLIENT', 'UNBLOCK', id)).toBe(0);
    await confirm();
    test.expect(await client.next()).toEqual(['jobs', 'first']);
  });

  it('reaches a client that has closed its sending side', async (test) => {
    const { client, other, confirm } = await setUpServedPop(test);
    client.socket.end();
    await other.call('OBJECT', 'ENCODING', 'other');
    await confirm();
    test.expect(await client.next()).toEqual(['jobs', 'first']);
  });
});

async function setUpUser(test: TestContext, rules: string[]) {
  const setup = await setUpFleet(test, { replicas: 0, sentinels: 0 });
  const grant = (...more: string[]) => setup.master.call('ACL', 'SETUSER', 'app', ...more);
  await grant('on', '>secret', '~*', '&*', '+@all', ...rules);
  const proxy = await setup.proxy({ backend: { username: 'app', password: 'secret' } });
  return { client: await proxy.connect(), grant, stored: () => setup.master.call('GET', 'n') };
}

describe.concurrent('a transaction', () => {
  it.for([['-multi'], ['-exec'], ['-@transaction']])(
    'is aborted, and has not run, when the backend user has %s',
    async (rules, test) => {
      const { client, stored } = await setUpUser(test, rules);
      const replies = await client.pipeline([...INCREMENT, ['GET', 'n']]);
      test.expect(replies.map(codeOf)).toEqual(['OK', 'QUEUED', 'EXECABORT', null]);
      test.expect(replies[2]).toHaveProperty('message', test.expect.stringContaining('NOPERM'));
      test.expect(await stored()).toBeNull();
    },
  );

  it('is aborted when the node has no EXEC, and later commands run', async (test) => {
    const nodeConfig = ['rename-command EXEC ""'];
    const setup = await setUpFleet(test, { replicas: 0, sentinels: 0, nodeConfig });
    const client = await (await setup.proxy()).connect();
    const replies = await client.pipeline([...INCREMENT, ['INCR', 'n']]);
    test.expect(replies.map(codeOf)).toEqual(['OK', 'QUEUED', 'EXECABORT', 1]);
  });

  it('runs once the right has been granted', async (test) => {
    const { client, grant } = await setUpUser(test, ['-multi']);
    await client.call('GET', 'n');
    await grant('+multi');
    await test.expect.poll(async () => (await client.pipeline(INCREMENT))[2]).toEqual([1]);
  });

  it('is in doubt when MULTI was taken away under its link, and the next is not sent', async (test) => {
    const { client, grant, stored } = await setUpUser(test, []);
    await client.call('GET', 'n');
    await grant('-multi');
    test.expect(codeOf((await client.pipeline(INCREMENT))[2])).toBe('INDOUBT');
    test.expect(codeOf((await client.pipeline(INCREMENT))[2])).toBe('EXECABORT');
    test.expect(await stored()).toBe('1');
  });
});

describe.concurrent.runIf(isRedisSince('7.2') || IS_VALKEY)('WAITAOF without replicas', () => {
  it.for([
    ['no', 0, 0],
    ['no', 1, 0],
    ['always', 0, 1],
    ['always', 1, 1],
  ])(
    'with appendfsync %s and maxmemory %i reports %i fsyncs',
    async ([policy, limit, count], test) => {
      const nodeConfig = ['appendonly yes', `appendfsync ${policy}`];
      const setup = await setUpFleet(test, { replicas: 0, sentinels: 0, nodeConfig });
      const client = await (await setup.proxy()).connect();
      await client.call('MSET', 'gone', 1, 'kept', 1);
      await setup.master.call('CONFIG', 'SET', 'maxmemory', limit);
      await client.call('DEL', 'gone');
      test.expect(await client.call('WAITAOF', 1, 0, count === 0 ? 200 : 0)).toEqual([count, 0]);
      test.expect(await setup.master.call('KEYS', '*')).toEqual(['kept']);
    },
  );
});
