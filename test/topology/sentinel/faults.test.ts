// Tests sentinels that are all down, stale, in a minority, or set up anew.

import { expect, it } from 'vitest';
import { manualFailoverFleet, monitor, startFailover } from '../../support/manual-failover.js';
import { killAll, nameOf } from '../../support/nodes.js';
import { followedMaster, followedSentinels, linesSaying } from '../../support/proxy-state.js';
import { testProxy } from '../../support/proxy.js';

it('goes on with masters and replicas while every sentinel is down, even on new links', async () => {
  const fleet = await manualFailoverFleet({ shards: 2 });
  const proxy = await testProxy(fleet);
  await expect.poll(() => followedSentinels(proxy)).toHaveLength(3);

  await killAll(fleet.sentinels);
  await expect.poll(() => followedSentinels(proxy)).toEqual([]);
  for (const node of fleet.shards.flatMap(({ nodes }) => nodes)) {
    await node.call('CLIENT', 'KILL', 'TYPE', 'normal');
  }

  const client = await proxy.connect();
  const keys = [proxy.keyOn(0), proxy.keyOn(1)] as const;
  expect(await client.call('MGET', ...keys)).toEqual([null, null]);
  expect(await client.call('MSET', keys[0], 'a', keys[1], 'b')).toBe('OK');
  await expect.poll(() => proxy.replicasInRotation()).toBe(2);
  expect(await client.call('MGET', ...keys)).toEqual(['a', 'b']);
});

it('never goes back to an old master for a stale sentinel, even with the new master dead', async () => {
  const fleet = await manualFailoverFleet();
  const [stale, ...informed] = fleet.sentinels;
  const former = await fleet.master(0);
  const proxy = await testProxy(fleet, { failover: { holdMs: 500 }, sentinel: { pollMs: 50 } });
  const client = await proxy.connect();
  await stale!.kill();
  const successor = await startFailover(fleet, informed[0]!);
  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));

  // Nobody is left to tell the stale sentinel, or the old master, what has happened.
  await killAll(informed);
  await former.call('REPLICAOF', 'NO', 'ONE');
  await stale!.restart();
  // The stale sentinel forgets the new master, which it would otherwise soon demote.
  await stale!.call('SENTINEL', 'RESET', 'shard-0');
  await expect.poll(() => followedSentinels(proxy)).toEqual([nameOf(stale!)]);
  expect(await stale!.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'shard-0')).toContain(
    String(former.address.port),
  );

  await expect.poll(() => client.call('SET', 'key', 'new')).toBe('OK');
  expect(await successor.call('GET', 'key')).toBe('new');

  await successor.kill();
  await expect.poll(() => client.raw('SET', 'key', 'newer')).toMatch(/^-MASTERDOWN /);
  expect(await followedMaster(proxy)).toBe(nameOf(successor));
  expect(await former.call('DBSIZE')).toBe(0);
});

it('starts with the majority, though the sentinel that answers first names another master', async () => {
  const [fleet, stray] = await Promise.all([
    manualFailoverFleet({ replicas: 0 }),
    manualFailoverFleet({ replicas: 0, sentinels: 1 }),
  ]);
  for (const sentinel of fleet.sentinels) sentinel.freeze();
  const proxy = await testProxy(fleet, {
    sentinels: [...stray.sentinels, ...fleet.sentinels].map(nameOf),
    sentinel: { timeoutMs: 30_000 },
  });
  await expect.poll(() => followedSentinels(proxy)).toEqual(stray.sentinels.map(nameOf));
  const reply = (await proxy.connect()).call('SET', 'key', 'value');

  for (const sentinel of fleet.sentinels) sentinel.thaw();

  expect(await reply).toBe('OK');
  expect(await followedMaster(proxy)).toBe(nameOf(await fleet.master(0)));
  expect(await (await stray.master(0)).call('DBSIZE')).toBe(0);
});

it('follows sentinels that start again from epoch 0, once its own master is gone', async () => {
  const fleet = await manualFailoverFleet({ sentinels: 1 });
  const sentinel = fleet.sentinels[0]!;
  const rebuilt = await (await manualFailoverFleet({ replicas: 0, sentinels: 0 })).master(0);
  const proxy = await testProxy(fleet);
  const successor = await startFailover(fleet, sentinel);
  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));
  await expect.poll(() => sentinel.log()).toContain('+switch-master');

  await sentinel.call('SENTINEL', 'REMOVE', 'shard-0');
  await killAll(fleet.shards[0]!.nodes);
  await monitor(sentinel, 'shard-0', rebuilt);

  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(rebuilt));
  expect(await (await proxy.connect()).call('SET', 'key', 'value')).toBe('OK');
  expect(await rebuilt.call('GET', 'key')).toBe('value');
  expect(linesSaying(proxy, 'master changed').at(-1)).toMatchObject({ master: nameOf(rebuilt) });
});
