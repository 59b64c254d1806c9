// The master hears of the reads that its replica serves, so that it evicts the right keys.

import { expect, it } from 'vitest';
import { range } from '../../support/keys.js';
import { callsOf } from '../../support/nodes.js';
import { testFleet, testProxy } from '../../support/proxy.js';

it("raises a key's LFU counter once for each read on a replica", async () => {
  // With this factor, the counter rises by one for each access.
  const nodeConfig = ['maxmemory-policy allkeys-lfu', 'lfu-log-factor 0', 'lfu-decay-time 0'];
  const fleet = await testFleet({ sentinels: 1, nodeConfig });
  const [master, replica] = fleet.shards[0].nodes;
  const client = await (await testProxy(fleet)).connect();
  // Keys whose values are the same small integer would share one counter.
  await client.call('MSET', 'warm-up', 'a', 'hot', 'b');
  await expect
    .poll(() => client.call('GET', 'warm-up').then(() => callsOf(replica, 'get')))
    .toBeGreaterThan(0);
  const [counted, served] = [
    (await master.call('OBJECT', 'FREQ', 'hot')) as number,
    await callsOf(replica, 'get'),
  ];

  await client.pipeline(range(200).map(() => ['GET', 'hot']));

  expect(await callsOf(replica, 'get')).toBeGreaterThan(served);
  await expect.poll(() => master.call('OBJECT', 'FREQ', 'hot')).toBe(counted + 200);
});
