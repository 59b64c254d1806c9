// A listener with `mode: cluster`, beside a real cluster of one node.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startCluster, type LocalCluster } from '../../../../src/operations/local-fleet/cluster.js';
import { startFleet, type Fleet } from '../../../../src/operations/local-fleet/fleet.js';
import { fieldsOf, infoFieldsOf, type Reply } from '../../../../src/resp/decode.js';
import { configWithSeeds, testCluster } from '../../../support/cluster.js';
import type { Connection } from '../../../support/connection.js';
import { slotOf } from '../../../support/keys.js';
import { proxyWith, testProxy } from '../../../support/proxy.js';
import { IS_VALKEY, openDirect } from '../../../support/server-version.js';
import { expectSameReplies, expectSameShapes, messageOf, typedNames } from './compare.js';

const NODE = { listen: '127.0.0.1:0', mode: 'cluster' };

let fleet: Fleet;
let cluster: LocalCluster;
beforeAll(async () => {
  [fleet, cluster] = await Promise.all([
    startFleet({ shards: 3, replicas: 0, sentinels: 0 }),
    startCluster({ masters: 1, replicas: 0 }),
  ]);
});
afterAll(() => Promise.all([fleet.stop(), cluster.stop()]));

const start = (config: object = {}) => testProxy(fleet, { listeners: [NODE], ...config });

describe.each([2, 3])('in RESP%i', (protocol) => {
  async function both() {
    const own = await (await start()).connect(0);
    const real = await openDirect(cluster.nodes[0]!.address);
    onTestFinished(() => real.close());
    for (const it of [own, real]) await it.pipeline([['HELLO', protocol], ['FLUSHALL']]);
    return [own, real] as const;
  }

  it('gives the replies and errors of a real node', async () => {
    const slot = slotOf('a');
    await expectSameReplies(...(await both()), [
      ...['readonly', 'readwrite', 'asking', 'select 0', 'select x', 'info cluster'],
      // A Valkey 9 cluster can have more databases, and words this refusal differently.
      ...(IS_VALKEY ? [] : ['select 1']),
      ...[
        'cluster',
        'cluster nothing',
        'cluster slots 1',
        'cluster links',
        'config get cluster-enabled',
      ],
      ...['cluster keyslot a', 'cluster keyslot x{a}y', 'cluster keyslot {}a'],
      ...['cluster replicas x', 'cluster count-failure-reports x', 'set {a}1 x', 'set b x'],
      ...[slot, 0, -1, 16384, 'x'].flatMap((it) => [
        `cluster countkeysinslot ${it}`,
        `cluster getkeysinslot ${it} 5`,
      ]),
      ...[
        `cluster getkeysinslot ${slot} 0`,
        `cluster getkeysinslot ${slot} -1`,
        'rename {a}1 {a}2',
      ],
      ...['multi', 'get {a}2', 'cluster keyslot a', `cluster countkeysinslot ${slot}`, 'exec'],
    ]);
  });

  it('describes itself as a real node does', async () => {
    const [own, real] = await both();
    await expectSameShapes(
      own,
      real,
      ['slots', 'myid', 'nodes', 'info'].map((it) => `cluster ${it}`),
    );
    const nodeOf = async (it: Connection) => {
      const [shard] = (await it.call('CLUSTER', 'SHARDS')) as Reply[];
      expect(fieldsOf(shard).get('slots')).toEqual([0, 16383]);
      return typedNames((fieldsOf(shard).get('nodes') as Reply[])[0]);
    };
    expect(await nodeOf(real)).toEqual(expect.arrayContaining(await nodeOf(own)));
    const namesOf = async (it: Connection) => [
      ...infoFieldsOf(String(await it.call('CLUSTER', 'INFO'))).keys(),
    ];
    expect(await namesOf(real)).toEqual(expect.arrayContaining(await namesOf(own)));
    for (const it of [own, real]) {
      expect(await it.call('CLUSTER', 'NODES')).toMatch(
        /^[\da-f]{40} [\d.]*:\d+@\d+\S* myself,master - 0 \d+ \d+ connected 0-16383\n$/,
      );
      expect(fieldsOf(await it.call('HELLO')).get('mode')).toBe('cluster');
      expect(await it.call('INFO', 'server')).toContain(
        `${IS_VALKEY ? 'server' : 'redis'}_mode:cluster`,
      );
    }
  });
});

it('names its own address or announce, under an id that every proxy shares', async () => {
  const listeners = [NODE, { ...NODE, announce: 'proxy.test:7000' }];
  const [one, other] = [await start({ listeners }), await start({ listeners })];
  const addresses = [one.listenerAddresses[0]!, { host: 'proxy.test', port: 7000 }];
  for (const [n, { host, port }] of addresses.entries()) {
    const id = await (await other.connect(n)).call('CLUSTER', 'MYID');
    expect(await (await one.connect(n)).call('CLUSTER', 'SLOTS')).toEqual([
      [0, 16383, [host, port, id, []]],
    ]);
  }
});

it('has one database and one layout, and leaves the main port standalone', async () => {
  const proxy = await start();
  const [node, main] = [await proxy.connect(0), await proxy.connect()];
  for (const reply of await node.pipeline([
    ['MOVE', 'a', 1],
    ['SWAPDB', 0, 1],
    ['CLUSTER', 'RESET'],
  ]))
    expect(messageOf(reply)).toMatch(/not supported/);
  for (const reply of await main.pipeline([['CLUSTER', 'SLOTS'], ['READONLY']]))
    expect(messageOf(reply)).toMatch(/cluster support disabled/);
  expect(
    await main.pipeline([
      ['SELECT', 1],
      ['INFO', 'cluster'],
    ]),
  ).toEqual(['OK', '# Cluster\r\ncluster_enabled:0\r\n']);
});

it.each([
  ['shards', () => start()],
  [
    'a cluster',
    async () =>
      proxyWith({ ...configWithSeeds((await testCluster()).nodes[0]!), listeners: [NODE] }),
  ],
])("finds a slot's keys on %s, and shows a user only its own", async (_, open) => {
  const proxy = await open();
  const node = await proxy.connect(0);
  const keys = Array.from({ length: 2500 }, (_, n) => `{a}${n}`);
  await node.pipeline([
    ['FLUSHALL'],
    ['MSET', ...keys.flatMap((key) => [key, 1])],
    ['SET', 'b', 1],
  ]);
  const count = ['CLUSTER', 'COUNTKEYSINSLOT', slotOf('a')];
  const list = ['CLUSTER', 'GETKEYSINSLOT', slotOf('a'), 10];
  expect(await node.call(...count)).toBe(keys.length);
  expect(await node.call(...list)).toHaveLength(10);

  const users = [{ name: 'app', password: 'a', commands: ['@read'], keys: ['{a}7'] }];
  proxy.reload({ auth: { users } });
  const user = await proxy.connect(0);
  expect(await user.pipeline([['AUTH', 'app', 'a'], count, list])).toEqual(['OK', 1, ['{a}7']]);
  proxy.reload({ auth: { users }, commands: { deny: ['scan', 'cluster|nodes'] } });
  for (const reply of await user.pipeline([list, ['CLUSTER', 'NODES']]))
    expect(messageOf(reply)).toMatch(/commands.deny/);
});
