// The near cache answers from memory, and keeps every promise about reads.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { command } from '../../../src/resp/encode.js';
import { PROTOCOLS } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { keysNamed, range } from '../../support/keys.js';
import { callsOf, clientsMatching } from '../../support/nodes.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { proxyWith, testFleet, testProxy, type TestProxy } from '../../support/proxy.js';
import { openRelay } from '../../support/relay.js';
import { runReshard, setUpReshard } from '../../support/reshard.js';

const CACHE = { cache: { prefixes: ['hot:'] } };

/** Repeats a read until the cache has answered it. */
async function untilCached(proxy: TestProxy, client: Connection, ...words: (string | number)[]) {
  const before = await proxy.counter('cache_hits');
  await expect
    .poll(() => client.call(...words).then(() => proxy.counter('cache_hits')))
    .toBeGreaterThan(before);
}

/** Puts a relay before one master, which can delay all that it sends to the cache's link. */
async function setUp(settings: object = {}) {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const [master] = fleet.shards[0].nodes;
  let delayed: (() => void)[] | null = null;
  const relay = await openRelay(onTestFinished, master.address, (near, far) => {
    let isCacheLink = false;
    near.on('data', (chunk: Buffer) => {
      isCacheLink ||= chunk.includes('TRACKING');
      far.write(chunk);
    });
    far.on('data', (chunk: Buffer) => {
      if (isCacheLink && delayed !== null) delayed.push(() => near.write(chunk));
      else near.write(chunk);
    });
  });
  const proxy = await proxyWith({
    shards: [{ name: 'only', address: formatAddress(relay) }],
    ...CACHE,
    ...settings,
  });
  const [client, other] = [await proxy.connect(), await proxy.connect()];
  await master.call('SET', 'hot:1', 'old');
  await untilCached(proxy, client, 'GET', 'hot:1');
  return {
    master,
    proxy,
    client,
    other,
    delayCacheLink: () => void (delayed = []),
    resumeCacheLink() {
      for (const send of delayed!) send();
      delayed = null;
    },
  };
}

describe.each(PROTOCOLS)('in RESP%i', (protocol) => {
  const both = new ProxyAndRedis([], {}, { cache: { prefixes: [''] } });

  it('gives the bytes of Redis for every read that it caches, on a miss and on a hit', async () => {
    const { client, expectSame } = await both.connect(protocol);
    await expectSame([
      'SET s hello',
      'RPUSH l a b',
      'SADD e 1 2',
      'ZADD z 1.5 a inf b 1e30 c',
      'HSET h f v g w',
      'XADD x 1-1 f v',
    ]);
    for (const key of ['s', 'l', 'e', 'z', 'h', 'x'])
      await untilCached(both.proxy, client, 'TYPE', key);
    const reads = [
      'GET _',
      'GETRANGE _ 1 2',
      'STRLEN _',
      'GETBIT _ 1',
      'BITCOUNT _',
      'TYPE _',
      'EXISTS _',
      'MGET _ _ s none',
      'LLEN _',
      'LINDEX _ 5',
      'LRANGE _ 0 -1',
      'SCARD _',
      'SISMEMBER _ 1',
      'SMISMEMBER _ 1 9',
      'SMEMBERS _',
      'ZCARD _',
      'ZSCORE _ a',
      'ZSCORE _ b',
      'ZMSCORE _ c none',
      'ZCOUNT _ 0 2',
      'ZRANGE _ 0 -1 WITHSCORES',
      'ZREVRANGE _ 0 -1',
      'ZRANGEBYSCORE _ 0 inf WITHSCORES',
      'ZREVRANGEBYSCORE _ inf 0 WITHSCORES LIMIT 1 1',
      'XLEN _',
      'HGET _ f',
      'HMGET _ f none',
      'HGETALL _',
      'HKEYS _',
      'HVALS _',
      'HLEN _',
      'HEXISTS _ f',
      'HSTRLEN _ f',
    ];
    const hits = await both.proxy.counter('cache_hits');
    for (const key of ['s', 'l', 'e', 'z', 'h', 'x', 'none']) {
      for (const read of reads)
        for (let n = 0; n < 2; n++) await expectSame([read.replaceAll('_', key)]);
    }
    expect(await both.proxy.counter('cache_hits')).toBeGreaterThan(hits + reads.length);
  });
});

it('asks the master once for many reads of a key, and always for other prefixes and for TTL', async () => {
  const { master, proxy, client } = await setUp();
  const before = await callsOf(master, 'get');
  const clients = await Promise.all(range(10).map(() => proxy.connect()));
  await Promise.all(clients.map((it) => it.pipeline(range(50).map(() => ['GET', 'hot:2']))));
  expect((await callsOf(master, 'get')) - before).toBeLessThan(5);
  const ttls = await callsOf(master, 'ttl');
  await client.pipeline(
    range(20).flatMap(() => [
      ['STRLEN', 'cold:1'],
      ['TTL', 'hot:1'],
    ]),
  );
  expect([await callsOf(master, 'strlen'), (await callsOf(master, 'ttl')) - ttls]).toEqual([
    20, 20,
  ]);
});

it.each([
  ['SET', ['SET', 'hot:1', 'new'], 'new'],
  [
    'a script that does not name the key',
    ['EVAL', "redis.call('SET', 'hot:' .. 1, 'new')", 0],
    'new',
  ],
  ['FLUSHALL', ['FLUSHALL'], null],
  ['SWAPDB', ['SWAPDB', 0, 1], null],
])(
  'shows every connection a write by %s, though the master has not reported it yet',
  async (_, write, value) => {
    const { client, other, delayCacheLink, resumeCacheLink } = await setUp();
    delayCacheLink();
    await other.call(...write);
    const reads = Promise.all([client.call('GET', 'hot:1'), other.call('GET', 'hot:1')]);
    await sleep(20);
    resumeCacheLink();
    expect(await reads).toEqual([value, value]);
  },
);

it('never goes back behind a value that a connection has read from the master', async () => {
  const { master, client, delayCacheLink, resumeCacheLink } = await setUp();
  delayCacheLink();
  await master.call('SET', 'hot:1', 'new');
  expect(await client.call('SUBSTR', 'hot:1', 0, -1)).toBe('new');
  const read = client.call('GET', 'hot:1');
  await sleep(20);
  resumeCacheLink();
  expect(await read).toBe('new');
});

it("keeps a pipeline's reads and writes in order", async () => {
  const { client } = await setUp();
  const lines = range(200).flatMap((n) => [
    ['GET', 'hot:n'],
    ['GET', 'hot:n'],
    ['SET', 'hot:n', n],
  ]);
  const expected = range(200).flatMap((n) => [
    ...Array(2).fill(n === 0 ? null : String(n - 1)),
    'OK',
  ]);
  expect(await client.pipeline(lines)).toEqual(expected);
});

it("hears of another client's write, and does not store a reply that it has outdated", async () => {
  const { master, proxy, client, delayCacheLink, resumeCacheLink } = await setUp();
  await master.call('SET', 'hot:1', 'new');
  await expect.poll(() => client.call('GET', 'hot:1')).toBe('new');

  const reads = await callsOf(master, 'strlen');
  delayCacheLink();
  const length = client.call('STRLEN', 'hot:2');
  await expect.poll(() => callsOf(master, 'strlen')).toBeGreaterThan(reads);
  await master.call('SET', 'hot:2', 'four');
  resumeCacheLink();
  await length;
  await expect.poll(() => client.call('STRLEN', 'hot:2')).toBe(4);
  expect(await proxy.counter('cache_invalidations')).toBeGreaterThan(0);
});

it('serves no key past its expiry, though the master has not reported it', async () => {
  const { master, proxy, client, delayCacheLink } = await setUp({ reads: { maxLagMs: 60_000 } });
  await master.call('SET', 'hot:2', 'short-lived', 'PX', 1500);
  await untilCached(proxy, client, 'GET', 'hot:2');
  delayCacheLink();
  await sleep(1500);
  expect(await client.call('GET', 'hot:2')).toBeNull();
});

it('stops serving within reads.maxLagMs when its link is silent, and starts again', async () => {
  const { master, proxy, client, delayCacheLink, resumeCacheLink } = await setUp({
    reads: { maxLagMs: 300 },
  });
  delayCacheLink();
  await master.call('SET', 'hot:1', 'new');
  await sleep(300);
  expect(await client.call('GET', 'hot:1')).toBe('new');
  resumeCacheLink();
  await untilCached(proxy, client, 'GET', 'hot:1');
});

it('forgets everything when its link is lost', async () => {
  const { master, proxy, client } = await setUp();
  const [link] = await clientsMatching([master], /flags=t/);
  await master.call('CLIENT', 'KILL', 'ID', /id=(\d+)/.exec(link)![1]);
  await master.call('SET', 'hot:1', 'new');
  await expect.poll(() => proxy.counter('cache_bytes')).toBe(0);
  expect(await client.call('GET', 'hot:1')).toBe('new');
});

it("keeps databases apart, and applies a user's key patterns", async () => {
  const users = [{ name: 'narrow', password: 'a', keys: ['hot:2'] }];
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, { ...CACHE, auth: { password: 'b', users } });
  const client = await proxy.connect();
  await client.pipeline([
    ['AUTH', 'b'],
    ['SET', 'hot:1', 'zero'],
    ['SELECT', 1],
    ['SET', 'hot:1', 'one'],
  ]);
  const hits = async () =>
    Number(/cache_hits:(\d+)/.exec(String(await client.call('INFO', 'keelway')))![1]);
  await expect.poll(() => client.call('GET', 'hot:1').then(hits)).toBeGreaterThan(0);
  for (const [db, value] of ['zero', 'one', 'zero'].map((it, n) => [n % 2, it])) {
    await client.call('SELECT', db);
    expect([await client.call('GET', 'hot:1'), await client.call('GET', 'hot:1')]).toEqual([
      value,
      value,
    ]);
  }
  await client.call('AUTH', 'narrow', 'a');
  expect(await client.raw('GET', 'hot:1')).toMatch(/^-NOPERM/);
});

it('stays within maxBytes, and keeps its hot keys through a pass over cold ones', async () => {
  const { master, proxy, client } = await setUp({
    cache: { prefixes: ['hot:'], maxBytes: '256kb' },
  });
  const hot = keysNamed('hot:often', 100).map((key) => ['GET', key]);
  for (let n = 0; n < 2; n++) await client.pipeline(hot);
  await client.pipeline(keysNamed('hot:once', 5000).map((key) => ['GET', key]));
  expect(await proxy.counter('cache_bytes')).toBeLessThanOrEqual(256 * 1024);
  expect(await proxy.counter('cache_evictions')).toBeGreaterThan(4000);
  const before = await callsOf(master, 'get');
  await client.pipeline(hot);
  expect(await callsOf(master, 'get')).toBe(before);
});

it('answers a client that sends many reads of a large value, and reads slowly', async () => {
  const { master, proxy, client } = await setUp({ limits: { clientOutputBytes: '16mb' } });
  await master.call('SET', 'hot:large', Buffer.alloc(512 * 1024));
  await untilCached(proxy, client, 'GET', 'hot:large');
  client.socket.pause().write(Buffer.concat(range(200).map(() => command(['GET', 'hot:large']))));
  await sleep(200);
  client.socket.resume();
  for (let n = 0; n < 200; n++)
    expect((await client.nextFrame()).length).toBeGreaterThan(512 * 1024);
});

it('gives no wrong reply during a reshard', async () => {
  const setup = await setUpReshard({ settings: { cache: { prefixes: [''] } } });
  const proxy = await setup.proxy();
  const [client, reader] = [await proxy.connect(), await proxy.connect()];
  await untilCached(proxy, reader, 'GET', setup.moving[0]);
  const traffic = setup.traffic(client, setup.names);
  await runReshard(setup.old, setup.next, { rate: 300 });
  expect(await traffic.stop()).toEqual([]);
  await setup.expectServed(reader);
});

it('does not give a shared miss to a client that asks after the key has expired', async () => {
  const { master, client, other, delayCacheLink, resumeCacheLink } = await setUp();
  await master.call('SET', 'hot:lock', 'held', 'PX', 150);
  delayCacheLink();
  const early = client.call('GET', 'hot:lock');
  await sleep(160);
  const late = other.call('GET', 'hot:lock');
  await sleep(20);
  resumeCacheLink();
  await early;
  expect(await late).toBeNull();
});

it('sees what PROXY NODE has changed', async () => {
  const { proxy, client, delayCacheLink } = await setUp({ commands: { allow: ['swapdb'] } });
  await client.call('PROXY', 'NODE', 'only', 'SWAPDB', 0, 1);
  expect(await client.call('GET', 'hot:1')).toBeNull();
  await untilCached(proxy, client, 'GET', 'hot:1');
  delayCacheLink();
  await client.call('PROXY', 'NODE', 'only', 'SET', 'hot:1', 'new');
  expect(await client.call('GET', 'hot:1')).toBe('new');
});

it('leaves large replies to the ordinary path, where the limits on replies apply', async () => {
  const { master, proxy, client } = await setUp({ limits: { listReplyBytes: '2mb' } });
  await master.call('SET', 'hot:big', Buffer.alloc(1_500_000));
  for (let n = 0; n < 5; n++) await client.call('GET', 'hot:big');
  const misses = await proxy.counter('cache_misses');
  expect(await client.call('GET', 'hot:big')).toHaveLength(1_500_000);
  expect(await proxy.counter('cache_misses')).toBe(misses);

  await master.call('SET', 'hot:mid', Buffer.alloc(100_000));
  await untilCached(proxy, client, 'MGET', 'hot:mid', 'hot:mid');
  const reply = await client.call('MGET', ...Array<string>(50).fill('hot:mid'));
  expect(String(reply?.message)).toContain('limits.listReplyBytes');
});

it('says why it is not in use when the backend user may not run PTTL', async () => {
  const { master, proxy, client } = await setUp();
  await master.call('SET', 'hot:2', 'two');
  await master.call('ACL', 'SETUSER', 'default', '-pttl');
  expect(await client.call('GET', 'hot:2')).toBe('two');
  expect(proxy.logs.find(({ msg }) => msg === 'the near cache is not in use').detail).toMatch(
    /NOPERM.*pttl/,
  );
});

it("caches a hash, but never past a field's expiry", async (test) => {
  const { master, proxy, client } = await setUp();
  await master.call('HSET', 'hot:hash', 'kept', 1, 'brief', 2);
  await untilCached(proxy, client, 'HLEN', 'hot:hash');
  const [hasFieldExpiry] = await master.call('COMMAND', 'INFO', 'hpexpire');
  if (hasFieldExpiry === null) test.skip('this server has no HPEXPIRE');
  await master.call('DEBUG', 'SET-ACTIVE-EXPIRE', 0);
  await client.call('HPEXPIRE', 'hot:hash', 200, 'FIELDS', 1, 'brief');
  for (let n = 0; n < 3; n++) await client.call('HGET', 'hot:hash', 'brief');
  await sleep(220);
  expect(await client.call('HGET', 'hot:hash', 'brief')).toBeNull();
});
