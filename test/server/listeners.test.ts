// Further listeners and users, each with a database or a rule for transactions of its own.

import { expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { testFleet, testProxy } from '../support/proxy.js';

const ANY_PORT = '127.0.0.1:0';
const threeShards = () => testFleet({ shards: 3, replicas: 0, sentinels: 0 });
const message = (reply: unknown) => (reply as { message: string }).message;

it("shows a listener's clients its database as their only one", async () => {
  const proxy = await testProxy(await threeShards(), { listeners: [{ listen: ANY_PORT, db: 5 }] });
  const [main, kept] = [await proxy.connect(), await proxy.connect(0)];
  await main.call('SET', 'key', 'zero');
  expect(
    await kept.pipeline([
      ['SELECT', 0],
      ['GET', 'key'],
      ['SET', 'key', 'five'],
      ['RESET'],
      ['GET', 'key'],
    ]),
  ).toEqual(['OK', null, 'OK', 'RESET', 'five']);
  expect(
    await main.pipeline([
      ['SELECT', 5],
      ['GET', 'key'],
      ['SELECT', 0],
    ]),
  ).toEqual(['OK', 'five', 'OK']);
  expect(await kept.call('CLIENT', 'INFO')).toContain(' db=0 ');
  expect(String(await kept.call('INFO', 'keyspace')).match(/^db\d+:keys=\d+/gm)).toEqual([
    'db0:keys=1',
  ]);
  const escapes = [
    ['SELECT', 5],
    ['MOVE', 'key', 1],
    ['COPY', 'key', 'key', 'DB', 1],
    ['SWAPDB', 0, 5],
    ['PROXY', 'NODE', 'shard-0', 'FLUSHALL'],
  ];
  for (const reply of await kept.pipeline(escapes))
    expect(message(reply)).toMatch(/out of range|one database/);
  expect(await kept.pipeline([['FLUSHALL'], ['DBSIZE']])).toEqual(['OK', 0]);
  expect(await main.call('GET', 'key')).toBe('zero');
});

it('splits transactions only on the listener that asks for it', async () => {
  const listeners = [{ listen: ANY_PORT, transactions: { crossShard: 'split' } }];
  const proxy = await testProxy(await threeShards(), { listeners });
  const lines = [['MULTI'], ['INCR', proxy.keyOn(0)], ['INCR', proxy.keyOn(1)], ['EXEC']];
  expect(message((await (await proxy.connect()).pipeline(lines))[3])).toMatch(/^EXECABORT/);
  expect((await (await proxy.connect(0)).pipeline(lines))[3]).toEqual([1, 1]);
});

it("puts a client in its user's database, on any listener", async () => {
  const users = [
    { name: 'jobs', password: 'a', db: 2 },
    { name: 'any', password: 'b' },
  ];
  const proxy = await testProxy(await threeShards(), {
    auth: { users },
    listeners: [{ listen: ANY_PORT, db: 1 }],
  });
  const [main, other] = [await proxy.connect(), await proxy.connect(0)];
  expect(message(await other.call('GET', 'key'))).toMatch(/^NOAUTH/);
  await main.pipeline([
    ['AUTH', 'any', 'b'],
    ...[1, 2, 0].flatMap((db) => [
      ['SELECT', db],
      ['SET', 'key', db],
    ]),
  ]);
  const read = ['GET', 'key'];
  const logins = [
    ['AUTH', 'jobs', 'a'],
    read,
    ['AUTH', 'any', 'b'],
    read,
    ['HELLO', 2, 'AUTH', 'jobs', 'a', 'WRONG'],
    read,
  ];
  const values = (replies: unknown[]) => replies.filter((_, n) => n % 2 === 1);
  expect(values(await main.pipeline(logins))).toEqual(['2', '0', '2']);
  expect(values(await other.pipeline(logins))).toEqual(['2', '1', '2']);

  const queued = await other.pipeline([
    ['MULTI'],
    ['AUTH', 'any', 'b'],
    ['FLUSHALL'],
    ['EXEC'],
    read,
  ]);
  expect([message(queued[1]), message(queued[3]), queued[4]]).toEqual([
    expect.stringContaining('a login cannot'),
    expect.stringContaining('EXECABORT'),
    '2',
  ]);

  proxy.reload({ auth: { users: [{ ...users[0], db: 3 }] } });
  await main.closed;
});

it('shows a monitor that is kept to one database only the commands there', async () => {
  const proxy = await testProxy(await threeShards(), { listeners: [{ listen: ANY_PORT, db: 5 }] });
  const [monitor, main, kept] = [
    await proxy.connect(0),
    await proxy.connect(),
    await proxy.connect(0),
  ];
  await monitor.call('MONITOR');
  await main.call('GET', 'hidden');
  await kept.call('GET', 'shown');
  expect(await monitor.next()).toMatch(/ \[0 .*"shown"$/);
});

it("gives a listener's clients the keyspace notifications of its database as those of 0", async () => {
  const fleet = await testFleet({
    shards: 2,
    replicas: 0,
    sentinels: 0,
    nodeConfig: ['notify-keyspace-events KEA'],
  });
  const proxy = await testProxy(fleet, { listeners: [{ listen: ANY_PORT, db: 12 }] });
  const [subscriber, main, kept] = [
    await proxy.connect(0),
    await proxy.connect(),
    await proxy.connect(0),
  ];
  const [channel, pattern] = ['__keyevent@0__:set', '__keyspace@0__:*'];
  expect(
    await subscriber.pipeline([
      ['SUBSCRIBE', channel],
      ['PSUBSCRIBE', pattern],
    ]),
  ).toEqual([
    ['subscribe', channel, 1],
    ['psubscribe', pattern, 2],
  ]);
  await main.call('SET', 'other', 1);
  await kept.call('SET', 'own', 1);
  expect(await subscriber.next()).toEqual(['pmessage', pattern, '__keyspace@0__:own', 'set']);
  expect(await subscriber.next()).toEqual(['message', channel, 'own']);
  expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', channel, 1]);
  expect(await main.call('PUBSUB', 'CHANNELS')).toEqual([]);
});

it('names the listener whose port is taken', async () => {
  const fleet = await threeShards();
  const { port } = (await testProxy(fleet)).address;
  await expect(testProxy(fleet, { listeners: [{ listen: port }] })).rejects.toThrow(
    /already in use.*listeners\[0\]\.listen/,
  );
});

it.each([
  [{ listen: '0.0.0.0:6381' }, /listeners\[0\]\.listen: .*without a password/],
  [{ listen: 6380 }, /listened on already/],
  [{ listen: 6381, masterName: 'main' }, /add mode: sentinel/],
  [{ listen: 6381, announce: 'proxy:1' }, /mode: sentinel or mode: cluster/],
  [{ listen: 6381, mode: 'sentinel', db: 1 }, /no effect on a sentinel/],
  [{ listen: '/tmp/a.sock', mode: 'cluster' }, /announce: needs a host and a port/],
  [{ listen: 6381, transactions: 'split' }, /as in \{crossShard: split\}/],
  [6381, /must be a mapping/],
])('refuses the listener %j', (listener, cause) => {
  const config = { listen: 6380, shards: ['a=10.0.0.1'], listeners: [listener] };
  expect(() => parseSettings(config)).toThrow(cause);
});
