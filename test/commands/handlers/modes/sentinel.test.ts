// A listener with `mode: sentinel`, beside a real sentinel.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { commandNameOf } from '../../../../src/config/command-name.js';
import { startFleet, type Fleet } from '../../../../src/operations/local-fleet/fleet.js';
import { fieldsOf, infoFieldsOf, type Reply } from '../../../../src/resp/decode.js';
import { Authority } from '../../../support/certificate-authority.js';
import { Connection } from '../../../support/connection.js';
import { ioredisClient } from '../../../support/ioredis-client.js';
import { testFleet, testProxy } from '../../../support/proxy.js';
import { openDirect } from '../../../support/server-version.js';
import { decoded, expectSameReplies, expectSameShapes, messageOf, typedNames } from './compare.js';

const SENTINEL = { listen: '127.0.0.1:0', mode: 'sentinel' };
const ASK = ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'mymaster'];

let fleet: Fleet;
beforeAll(async () => void (fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 2 })));
afterAll(() => fleet.stop());

const start = (config: object = {}) => testProxy(fleet, { listeners: [SENTINEL], ...config });

describe.each([2, 3])('in RESP%i', (protocol) => {
  async function both() {
    const listener = { ...SENTINEL, masterName: 'shard-0' };
    const own = await (await start({ listeners: [listener, listener] })).connect(0);
    const real = await openDirect(fleet.sentinels[0]!.address);
    onTestFinished(() => real.close());
    for (const it of [own, real]) await it.call('HELLO', protocol);
    return [own, real] as const;
  }

  it('gives the replies and errors of a real sentinel', async () => {
    const aboutMaster = 'master replicas slaves sentinels ckquorum failover reset info-cache';
    await expectSameReplies(...(await both()), [
      ...aboutMaster.split(' ').map((name) => `sentinel ${name} other`),
      ...['sentinel get-master-addr-by-name other', 'sentinel ckquorum shard-0'],
      ...['sentinel replicas shard-0', 'sentinel slaves shard-0', 'sentinel pending-scripts'],
      ...['sentinel', 'sentinel nothing', 'sentinel master', 'sentinel flushconfig'],
      'sentinel is-master-down-by-addr 127.0.0.1 1 0 *',
      'sentinel is-master-down-by-addr 127.0.0.1 x 0 *',
      ...['sentinel config get announce-port', 'info replication', 'command info get'],
      ...[
        'role',
        'ping',
        'ping a',
        'ping a b',
        'publish a b',
        'client setname a',
        'client getname',
      ],
      ...[
        'get a',
        'get',
        'set a b',
        'select 0',
        'multi',
        'echo a',
        'cluster slots',
        'proxy shards',
      ],
      ...['config get save', 'eval a 0', 'monitor', 'ssubscribe a', 'flushall'],
      ...['subscribe +switch-master', 'psubscribe *', 'ping', 'ping a', 'role', 'get a'],
      ...['unsubscribe', 'punsubscribe', 'unsubscribe', 'ping'],
    ]);
  });

  it('describes the master, the sentinels and itself as a real one does', async () => {
    const [own, real] = await both();
    await expectSameShapes(own, real, [
      'sentinel get-master-addr-by-name shard-0',
      'sentinel myid',
      'info',
    ]);
    for (const line of [
      'hello',
      'sentinel master shard-0',
      'sentinel masters',
      'sentinel sentinels shard-0',
    ]) {
      const [ours, theirs] = [
        await own.raw(...line.split(' ')),
        await real.raw(...line.split(' ')),
      ];
      expect(ours.slice(0, 5).replace(/\d/g, ''), line).toBe(theirs.slice(0, 5).replace(/\d/g, ''));
      const names = (raw: string) =>
        typedNames((decoded(raw) as Reply[]).flat(Number(line !== 'hello') as 1));
      expect(names(ours), line).toEqual(names(theirs));
    }
    const infoOf = async (it: Connection) =>
      infoFieldsOf(String(await it.call('INFO', 'sentinel')));
    expect([...(await infoOf(real)).keys()]).toEqual(
      expect.arrayContaining([...(await infoOf(own)).keys()]),
    );
    expect(fieldsOf(await own.call('HELLO')).get('mode')).toBe('sentinel');
    expect(await own.call('INFO', 'server')).toContain('redis_mode:sentinel');
  });
});

it('names the real port of listen, which stays a standalone Redis', async () => {
  const proxy = await start();
  const [sentinel, main] = [await proxy.connect(0), await proxy.connect()];
  expect(await sentinel.call(...ASK)).toEqual(['127.0.0.1', String(proxy.address.port)]);
  expect(messageOf(await sentinel.call('SENTINEL', 'FAILOVER', 'mymaster'))).toMatch(
    /^NOGOODSLAVE/,
  );
  expect(messageOf(await sentinel.call('SENTINEL', 'REMOVE', 'mymaster'))).toMatch(/not supported/);
  expect(messageOf(await main.call(...ASK))).toMatch(/^ERR unknown command 'SENTINEL'/);
  expect(await main.call('INFO', 'server')).toContain('redis_mode:standalone');
});

it('names the host that the client reached, the host of listen, or announce', async () => {
  const open = { ...SENTINEL, listen: '0.0.0.0:0' };
  const listeners = [open, { ...open, announce: 'proxy.test' }, { ...open, announce: '[::1]:7' }];
  for (const [listen, host] of [
    ['0.0.0.0:0', '127.0.0.2'],
    ['127.0.0.3:0', '127.0.0.3'],
  ]) {
    const own =
      listen === open.listen
        ? listeners
        : listeners.map((it) => ({ ...it, listen: '127.0.0.2:0' }));
    const proxy = await start({ listen, listeners: own, auth: { password: 'secret' } });
    const answers = proxy.listenerAddresses.map(async ({ port }) => {
      const connection = await Connection.open({ host: '127.0.0.2', port });
      onTestFinished(() => connection.close());
      return (await connection.pipeline([['AUTH', 'secret'], ASK]))[1];
    });
    const port = String(proxy.address.port);
    expect(await Promise.all(answers)).toEqual([
      [host, port],
      ['proxy.test', port],
      ['::1', '7'],
    ]);
  }
});

it('lists its other sentinel listeners, under ids that survive a restart', async () => {
  const listeners = [SENTINEL, SENTINEL, { ...SENTINEL, masterName: 'other' }];
  const [proxy, restarted] = [await start({ listeners }), await start({ listeners })];
  const peers = (await (
    await proxy.connect(0)
  ).call('SENTINEL', 'SENTINELS', 'mymaster')) as Reply[];
  expect(peers.map((it) => Object.fromEntries(fieldsOf(it)))).toMatchObject([
    {
      port: String(proxy.listenerAddresses[1]!.port),
      runid: await (await restarted.connect(1)).call('SENTINEL', 'MYID'),
    },
  ]);
});

it('shares neither messages nor MONITOR with the data port', async () => {
  const proxy = await start();
  const [sentinel, main, monitor] = [
    await proxy.connect(0),
    await proxy.connect(),
    await proxy.connect(),
  ];
  await monitor.call('MONITOR');
  await sentinel.pipeline([
    ['SUBSCRIBE', '+switch-master'],
    ['PSUBSCRIBE', '*'],
  ]);
  expect(await main.call('PUBLISH', '+switch-master', 'mymaster a 1 b 2')).toBe(0);
  expect(await monitor.next()).toMatch(/"publish"/i);
  expect(await sentinel.pipeline([['PING'], ['RESET'], ['PING']])).toEqual([
    ['pong', ''],
    'RESET',
    'PONG',
  ]);
});

it('answers while every shard is down', async () => {
  const lost = await testFleet({ replicas: 0, sentinels: 0 });
  const sentinel = await (await testProxy(lost, { listeners: [SENTINEL] })).connect(0);
  await lost.stop();
  const replies = await sentinel.pipeline([
    ASK,
    ['INFO'],
    ['COMMAND'],
    ['PING'],
    ['SUBSCRIBE', 'a'],
  ]);
  expect(replies.map(messageOf)).toEqual(replies.map(() => undefined));
});

it('lists its own commands, whose names the settings accept', async () => {
  const sentinel = await (await start()).connect(0);
  const names = (await sentinel.call(
    'COMMAND',
    'LIST',
    'FILTERBY',
    'PATTERN',
    'sentinel|*',
  )) as string[];
  expect(names).toContain('sentinel|masters');
  for (const name of names) {
    expect(commandNameOf(name)).toBe(name);
    expect(() => commandNameOf(name.replace('|', '|x'))).toThrow(/did you mean/);
  }
  expect(await sentinel.call('COMMAND')).toHaveLength(
    (await sentinel.call('COMMAND', 'COUNT')) as number,
  );
  expect(await sentinel.call('SENTINEL', 'HELP')).toContain('MASTERS');
});

it("applies passwords, users' rules and commands.deny, also after a reload", async () => {
  const user = {
    name: 'app',
    password: 'a',
    commands: ['get', '-sentinel|masters'],
    keys: ['a'],
    channels: ['a'],
  };
  const proxy = await start({ auth: { users: [user] } });
  const [sentinel, subscriber] = [await proxy.connect(0), await proxy.connect(0)];
  expect(messageOf(await sentinel.call(...ASK))).toMatch(/^NOAUTH/);
  for (const it of [sentinel, subscriber]) await it.call('AUTH', 'app', 'a');
  expect(await sentinel.call(...ASK)).toHaveLength(2);
  for (const reply of await sentinel.pipeline([
    ['SENTINEL', 'MASTERS'],
    ['SENTINEL', 'RESET', '*'],
    ['CLIENT', 'LIST'],
  ]))
    expect(messageOf(reply)).toMatch(/^NOPERM/);
  expect(await subscriber.call('SUBSCRIBE', '+switch-master')).toEqual([
    'subscribe',
    '+switch-master',
    1,
  ]);

  proxy.reload({ commands: { deny: ['sentinel'] } });
  expect(messageOf(await sentinel.call(...ASK))).toMatch(/commands.deny lists it/);
  expect(await subscriber.call('PING')).toEqual(['pong', '']);
  expect(JSON.stringify(proxy.logs)).not.toContain('names no command');
});

it('speaks TLS in both modes', async () => {
  const authority = new Authority();
  onTestFinished(() => authority.remove());
  const proxy = await start({
    tls: authority.issue(),
    listeners: [SENTINEL, { ...SENTINEL, mode: 'cluster' }],
  });
  const [sentinel, node] = proxy.listenerAddresses.map((it) =>
    ioredisClient({ ...it, tls: authority.clientOptions() }),
  );
  expect(await sentinel!.call('SENTINEL', ...ASK.slice(1))).toContain(String(proxy.address.port));
  expect(JSON.stringify(await node!.call('CLUSTER', 'SHARDS'))).toContain('tls-port');
});
