// Reads stay in the proxy's zone, and off the replicas that the settings exclude.

import { expect, it } from 'vitest';
import { loadSettings } from '../../src/config/load.js';
import { parseSettings } from '../../src/config/parse.js';
import { applyReload, liveCopy } from '../../src/config/reload.js';
import { range } from '../support/keys.js';
import { callsOf, nameOf } from '../support/nodes.js';
import { testFleet, testProxy } from '../support/proxy.js';

it('prefers a replica in its zone, then the master there, then any replica that is not excluded', async () => {
  const fleet = await testFleet({ replicas: 3, sentinels: 1, downAfterMs: 600_000 });
  const { nodes } = fleet.shards[0];
  const [master, near, far, standby] = nodes;
  const reads = { zone: 'a', excludeReplicas: [nameOf(standby)] };
  const proxy = await testProxy(fleet, {
    reads,
    zones: { a: [nameOf(master), nameOf(near)], b: '127.0.0.0/8' },
  });
  const clients = await Promise.all(range(6).map(() => proxy.connect()));
  await clients[0].call('SET', 'key', 'value');

  /** Lets every client read, and says which of the nodes that are running served any read. */
  async function servers() {
    const live = nodes.filter((it) => it.live);
    const counts = () => Promise.all(live.map((it) => callsOf(it, 'get')));
    const before = await counts();
    for (const client of clients) expect(await client.call('GET', 'key')).toBe('value');
    const after = await counts();
    return live.filter((_, n) => after[n] > before[n]).map(nameOf);
  }

  await expect.poll(servers).toEqual([nameOf(near)]);
  await near.kill();
  await expect.poll(servers).toEqual([nameOf(master)]);
  proxy.reload({ reads: { ...reads, zone: 'b' } });
  await expect.poll(servers).toEqual([nameOf(far)]);
  proxy.reload({ reads });
  await expect.poll(servers).toEqual([nameOf(master)]);
  await master.kill();
  await expect.poll(servers).toEqual([nameOf(far)]);
  expect(await callsOf(standby, 'get')).toBe(0);
});

it('reads subnets, hosts and ports, as a mapping or as text', () => {
  const zonesOf = (zones: unknown) => parseSettings({ shards: ['a=10.0.0.1'], zones }).zones!;
  const { a } = zonesOf('a=10.0.1.0/24, a=fd00::/64, b=x, a=Node-1:7000');
  const isInA = (host: string, port = 7000) => a.some((it) => it.matches({ host, port }));
  expect(['10.0.1.9', 'fd00::5', 'node-1'].map((it) => isInA(it))).toEqual([true, true, true]);
  expect([isInA('10.0.2.9'), isInA('fd01::5'), isInA('node-1', 7001)]).toEqual([
    false,
    false,
    false,
  ]);
  expect(() => zonesOf({ a: ['10.0.1.0/33'] })).toThrow(/zones\.a\[0\]: must be a subnet/);
  expect(() => zonesOf(['a'])).toThrow(/zones: must be lines/);
});

it('reads KEELWAY_ZONES in braces too', () => {
  const env = { KEELWAY_ZONES: '{a: [10.0.1.0/24, x], b: [y]}' };
  const { zones } = loadSettings({ shard: 'a=10.0.0.1' }, env);
  expect(JSON.stringify(zones)).toBe('{"a":["10.0.1.0/24","x"],"b":["y"]}');
});

it('asks for a restart only if a reload changes the zones', () => {
  const settingsWith = (zones: string) => parseSettings({ shards: ['a=10.0.0.1'], zones });
  const live = liveCopy(settingsWith('a=10.0.1.0/24,b=x'));
  expect(applyReload(live, settingsWith('a=10.0.1.0/24,b=x'))).toEqual([]);
  expect(applyReload(live, settingsWith('a=10.0.2.0/24,b=x'))).toEqual(['zones']);
});
