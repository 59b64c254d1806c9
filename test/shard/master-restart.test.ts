// A master is restarted before Sentinel misses it, and holds less than its replicas.

import { describe, it, type TestContext } from 'vitest';
import { SHARD, setUpFleet } from '../support/manual-failover.js';

const PROMOTE = { failover: { onMasterRestart: 'promote' } };
/** The replica cannot copy a restarted master until the test is over. */
const SLOW_SYNC = ['repl-diskless-sync yes', 'repl-diskless-sync-delay 600'];

async function setUpRestart(test: TestContext, sentinels = 1) {
  const setup = await setUpFleet(test, { sentinels });
  for (const [name, value] of SLOW_SYNC.map((it) => it.split(' ')))
    await setup.master.call('CONFIG', 'SET', name, value);
  await setup.master.call('CONFIG', 'REWRITE');
  await setup.master.call('SET', 'kept', 1);
  await setup.replicated();
  return setup;
}

describe.concurrent('failover.onMasterRestart: promote', () => {
  it('has the replica promoted once, however many proxies see the restart', async (test) => {
    const setup = await setUpRestart(test, 3);
    const { sentinels } = setup.fleet;
    // Each proxy knows another sentinel first.
    const proxies = await Promise.all(
      sentinels.map(({ address }) =>
        setup.proxy({ ...PROMOTE, sentinels: [`${address.host}:${address.port}`] }),
      ),
    );
    const clients = await Promise.all(proxies.map((it) => it.connect()));
    for (const client of clients) await client.call('GET', 'kept');

    await setup.master.restart();

    const replies = await Promise.all(clients.map((it) => it.call('INCR', 'kept')));
    test.expect(replies.sort()).toEqual([2, 3, 4]);
    test.expect(await setup.fleet.master(SHARD)).toBe(setup.replica);
    const logs = sentinels.map((it) => it.log()).join('');
    test.expect(logs.match(/\+try-failover/g)).toHaveLength(1);
  });

  it('works from a proxy that has had no traffic', async (test) => {
    const setup = await setUpRestart(test);
    await setup.proxy(PROMOTE);

    await setup.master.restart();

    await test.expect
      .poll(() => setup.replica.info('replication'))
      .toMatchObject({ role: 'master' });
    test.expect(await setup.replica.call('GET', 'kept')).toBe('1');
  });

  it('works from a proxy that starts after the restart', async (test) => {
    const setup = await setUpRestart(test);
    await setup.master.restart();

    const client = await (await setup.proxy(PROMOTE)).connect();

    test.expect(await client.call('INCR', 'kept')).toBe(2);
  });
});

it.concurrent('logs an error that names the setting when it is off', async (test) => {
  const setup = await setUpRestart(test);
  const proxy = await setup.proxy();
  const client = await proxy.connect();
  await client.call('INCR', 'kept');

  await setup.master.restart();

  await test.expect.poll(() => client.call('EXISTS', 'kept')).toBe(0);
  const line = {
    level: 50,
    msg: test.expect.stringContaining('failover.onMasterRestart: promote'),
  };
  test.expect(proxy.logs).toContainEqual(test.expect.objectContaining(line));
});
