// The log has one line for each change of topology, and none for commands.

import { expect, it } from 'vitest';
import { manualFailoverFleet, startFailover } from '../../support/manual-failover.js';
import { nameOf } from '../../support/nodes.js';
import { followedSentinels, linesSaying } from '../../support/proxy-state.js';
import { testProxy } from '../../support/proxy.js';

const EAGER_POLLS = { sentinel: { pollMs: 50, timeoutMs: 10_000 } };

it('logs each step of a failover once, though three sentinels tell of it', async () => {
  const fleet = await manualFailoverFleet();
  const former = await fleet.master(0);
  const proxy = await testProxy(fleet, EAGER_POLLS);
  await expect.poll(() => followedSentinels(proxy)).toHaveLength(3);

  const successor = await startFailover(fleet, fleet.sentinels[0]!);
  for (const sentinel of fleet.sentinels) {
    await expect.poll(() => sentinel.log()).toContain('+switch-master');
  }
  await expect
    .poll(() => proxy.logs)
    .toContainEqual(
      expect.objectContaining({ master: nameOf(successor), replicas: [nameOf(former)] }),
    );

  const steps = proxy.logs.filter((line) => 'replicas' in line && line.msg !== 'replicas changed');
  expect(steps).toMatchObject([
    { msg: 'master found', shard: 'shard-0', master: nameOf(former) },
    { msg: 'failover started' },
    { msg: 'a replica is being promoted', successor: nameOf(successor) },
    { msg: 'master changed', master: nameOf(successor), formerMaster: nameOf(former) },
  ]);
});

it('logs nothing for commands, whether they succeed or fail', async () => {
  const fleet = await manualFailoverFleet({ shards: 2, replicas: 0, sentinels: 1 });
  const proxy = await testProxy(fleet, EAGER_POLLS);
  const keys = [proxy.keyOn(0), proxy.keyOn(1)] as const;
  expect(await (await proxy.connect()).call('DEL', ...keys)).toBe(0);
  const before = [...proxy.logs];

  for (let round = 0; round < 50; round++) {
    const client = await proxy.connect();
    const [set] = await client.pipeline([
      ['SET', keys[0], 'text'],
      ['MGET', ...keys],
      ['INCR', keys[0]],
      ['RENAME', ...keys],
      ['NO-SUCH-COMMAND'],
    ]);
    expect(set).toBe('OK');
    client.close();
  }

  expect(proxy.logs).toEqual(before);
});

it('logs the loss of a sentinel once for each cause, however often it tries again', async () => {
  const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 1 });
  const sentinel = fleet.sentinels[0]!;
  const proxy = await testProxy(fleet, EAGER_POLLS);
  await expect.poll(() => followedSentinels(proxy)).toHaveLength(1);

  // A sentinel that turns the proxy away, unlike a dead one, can count its attempts.
  await sentinel.call('ACL', 'SETUSER', 'default', '-subscribe');
  await sentinel.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await expect
    .poll(async () => {
      const [entry = []] = (await sentinel.call('ACL', 'LOG')) as unknown[][];
      return Number(entry[entry.indexOf('count') + 1]);
    })
    .toBeGreaterThanOrEqual(3);
  await sentinel.call('ACL', 'SETUSER', 'default', '+subscribe');
  await expect.poll(() => followedSentinels(proxy)).toHaveLength(1);

  expect(linesSaying(proxy, 'sentinel is lost').map(({ failure }) => failure)).toEqual([
    'unreachable',
    'wrong-credentials',
  ]);
  expect(linesSaying(proxy, 'master found')).toHaveLength(1);
});
