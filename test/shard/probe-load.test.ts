// A proxy that is in use probes its nodes rarely, and its reads stay on the replica all the same.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { callsOf } from '../support/nodes.js';
import { testFleet, testProxy } from '../support/proxy.js';

it('probes each node a few times a second while another client writes', async () => {
  const fleet = await testFleet({ downAfterMs: 30_000 });
  const [master, replica] = fleet.shards[0].nodes;
  const proxy = await testProxy(fleet);
  const client = await proxy.connect();
  await client.call('SET', 'read', 'value');
  await expect
    .poll(() => client.call('GET', 'read').then(() => callsOf(replica, 'get')))
    .toBeGreaterThan(0);

  for (const node of [master, replica]) await node.call('CONFIG', 'RESETSTAT');
  const start = performance.now();
  for (let n = 0; n < 150; n++)
    await Promise.all([client.call('GET', 'read'), master.call('INCR', 'other'), sleep(20)]);
  const seconds = (performance.now() - start) / 1000;

  for (const node of [master, replica])
    expect((await callsOf(node, 'info')) / seconds).toBeLessThan(5);
  expect(await callsOf(replica, 'get')).toBeGreaterThan(120);
});

it('sends no read to a master that has frozen', async () => {
  const fleet = await testFleet({ downAfterMs: 30_000 });
  const [master, replica] = fleet.shards[0].nodes;
  const proxy = await testProxy(fleet, { reads: { onMiss: 'nil' } });
  const client = await proxy.connect();
  let reads = 0;
  // Each read differs from those before, so the proxy would not take it back from the master.
  const read = () => client.call('LRANGE', 'list', 0, ++reads);
  await expect.poll(() => read().then(() => callsOf(replica, 'lrange'))).toBeGreaterThan(5);

  master.freeze();
  onTestFinished(() => master.thaw());
  for (const end = performance.now() + 1500; performance.now() < end; await sleep(10))
    expect(await read()).toEqual([]);
});
