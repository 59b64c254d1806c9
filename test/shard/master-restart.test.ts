// A master is restarted before Sentinel misses it, and holds less than its replicas.

import { describe, expect, it, type TestContext } from 'vitest';
import { decideOnRestart, type NodeContents } from '../../src/shard/master/restart-decision.js';
import { replication } from './sample-replication.js';
import { SHARD, stageFleet } from '../support/manual-failover.js';

const PROMOTE = { failover: { onMasterRestart: 'promote' } };
/** The replica cannot copy a restarted master until the test is over. */
const SLOW_SYNC = ['repl-diskless-sync yes', 'repl-diskless-sync-delay 600'];

async function stageRestart(test: TestContext, sentinels = 1) {
  const stage = await stageFleet(test, { sentinels });
  for (const [name, value] of SLOW_SYNC.map((it) => it.split(' ')))
    await stage.master.call('CONFIG', 'SET', name, value);
  await stage.master.call('CONFIG', 'REWRITE');
  await stage.master.call('SET', 'kept', 1);
  await stage.replicated();
  return stage;
}

describe.concurrent('failover.onMasterRestart: promote', () => {
  it('has the replica promoted once, however many proxies see the restart', async (test) => {
    const stage = await stageRestart(test, 3);
    const { sentinels } = stage.fleet;
    // Each proxy knows another sentinel first.
    const proxies = await Promise.all(
      sentinels.map(({ address }) =>
        stage.proxy({ ...PROMOTE, sentinels: [`${address.host}:${address.port}`] }),
      ),
    );
    const clients = await Promise.all(proxies.map((it) => it.connect()));
    for (const client of clients) await client.call('GET', 'kept');

    await stage.master.restart();

    const replies = await Promise.all(clients.map((it) => it.call('INCR', 'kept')));
    test.expect(replies.sort()).toEqual([2, 3, 4]);
    test.expect(await stage.fleet.master(SHARD)).toBe(stage.replica);
    const logs = sentinels.map((it) => it.log()).join('');
    test.expect(logs.match(/\+try-failover/g)).toHaveLength(1);
  });

  it('works from a proxy that has had no traffic', async (test) => {
    const stage = await stageRestart(test);
    await stage.proxy(PROMOTE);

    await stage.master.restart();

    await test.expect
      .poll(() => stage.replica.info('replication'))
      .toMatchObject({ role: 'master' });
    test.expect(await stage.replica.call('GET', 'kept')).toBe('1');
  });

  it('works from a proxy that starts after the restart', async (test) => {
    const stage = await stageRestart(test);
    await stage.master.restart();

    const client = await (await stage.proxy(PROMOTE)).connect();

    test.expect(await client.call('INCR', 'kept')).toBe(2);
  });
});

it.concurrent('logs an error that names the setting when it is off', async (test) => {
  const stage = await stageRestart(test);
  const proxy = await stage.proxy();
  const client = await proxy.connect();
  await client.call('INCR', 'kept');

  await stage.master.restart();

  await test.expect.poll(() => client.call('EXISTS', 'kept')).toBe(0);
  const line = {
    level: 50,
    msg: test.expect.stringContaining('failover.onMasterRestart: promote'),
  };
  test.expect(proxy.logs).toContainEqual(test.expect.objectContaining(line));
});

describe('a master that has restarted', () => {
  function node(
    role: NodeContents['role'],
    keys: number,
    state = {},
    hasAof = false,
  ): NodeContents {
    return {
      role,
      keys,
      lastingKeys: keys,
      hasAof,
      uptimeSeconds: 1,
      replication: replication(state),
    };
  }
  const replica = node('replica', 10, { id: 'old', offset: 500 });
  const fromSnapshot = (divergedAt: number) => node('master', 8, { formerId: 'old', divergedAt });

  it.each([
    ['empty', node('master', 0), [replica], 'promote'],
    ['from an old snapshot', fromSnapshot(499), [replica], 'promote'],
    ['from a snapshot that has everything', fromSnapshot(500), [replica], 'accept'],
    ['from its AOF', node('master', 10, {}, true), [replica], 'accept'],
    ['from an AOF that lacks keys', node('master', 9, {}, true), [replica], 'promote'],
    ['and has been copied already', node('master', 0), [node('replica', 0)], 'accept'],
    [
      'with a replica that is never promoted',
      node('master', 0),
      [node('replica', 10, { id: 'old', priority: 0 })],
      'accept',
    ],
    ['with a replica that does not answer', node('master', 0), [null], 'wait'],
    [
      'and has been replaced already',
      node('master', 0),
      [replica, node('master', 10, { formerId: 'old' })],
      'wait',
    ],
  ])('%s', (_, master, replicas, verdict) => {
    expect(decideOnRestart(master, replicas, 'old')).toBe(verdict);
  });

  it('is not suspected of a replica that lost its link long after the master started', () => {
    const master = { ...node('master', 8), uptimeSeconds: 30 };
    const ahead = node('replica', 10, { id: 'old', linkDownSeconds: 3 });
    expect(decideOnRestart(master, [ahead], null)).toBe('accept');
  });
});
