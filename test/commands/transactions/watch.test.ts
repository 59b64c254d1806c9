// WATCH guards a transaction as in Redis. It uses a dedicated link, which is clean when the next
// client gets it.

import { describe, expect, it } from 'vitest';
import { PROTOCOLS, rawReplies } from '../../support/command-lines.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();
const withoutId = (reply: string) => reply.replace(/id\r\n:\d+/, 'id');

describe.each(PROTOCOLS)('after WATCH in RESP%i, EXEC is as in Redis', (protocol) => {
  // A step that starts with `>` is another client's.
  it.each([
    ['nothing changes', 'GET @a; > GET @a; > SET @b 1'],
    ['another client writes the key', '> SET @a 1'],
    ['the client itself writes the key', 'SET @a 1'],
    ['a second watched key changes', 'WATCH @b; > SET @b 1'],
    ['the database is emptied', 'UNWATCH; SET @a 1; WATCH @a; > FLUSHDB'],
    ['UNWATCH follows the change', '> SET @a 1; UNWATCH'],
    ['DISCARD follows the change', '> SET @a 1; MULTI; DISCARD'],
    ['a stray DISCARD or EXEC follows the change', '> SET @a 1; DISCARD; EXEC'],
    ['an aborted transaction follows the change', '> SET @a 1; MULTI; NOSUCH; EXEC'],
    ['an empty transaction follows the change', '> SET @a 1; MULTI; EXEC'],
    ['UNWATCH is only queued', '> SET @a 1; MULTI; UNWATCH; EXEC'],
    ['SELECT is in a failed transaction', '> SET @a 1; MULTI; SELECT 1; EXEC'],
    ['SELECT comes in between', 'SELECT 1'],
    ['the key changes in the first database', 'SELECT 1; > SET @a 1'],
    ['the key changes in the second database only', 'SELECT 1; SET @a 5'],
    ['keys of two databases are watched', 'SELECT 1; WATCH @b; SELECT 0; > SELECT 1; > SET @b 1'],
    ['HELLO comes in between', `HELLO ${5 - protocol}`],
    ['HELLO and a change come in between', `HELLO ${5 - protocol}; > SET @a 1`],
  ])('when %s', async (_, between) => {
    const [own, other] = [await setup.connect(protocol), await setup.connect(protocol)];
    const transaction = 'MULTI; INCR @a; HGETALL @c; EXEC; GET @a';
    const script = `WATCH @a; ${between}; ${transaction}; ${transaction}`;
    for (const step of script.replaceAll('@', setup.tagOn(1)).split('; ')) {
      await (step.startsWith('>') ? other : own).expectSame([step.replace('> ', '')], withoutId);
    }
  });
});

describe('WATCH', () => {
  it.each([
    ['in one WATCH', 'WATCH @a @b; MULTI; SET @a 1'],
    ['in a second WATCH', 'WATCH @a; WATCH @b; MULTI; SET @a 1'],
    ['in the transaction', 'WATCH @a; MULTI; SET @b 1'],
  ])('aborts the transaction when a key of another shard is %s', async (_, script) => {
    const { client } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    const lines = script.replaceAll('@a', a).replaceAll('@b', b).split('; ');
    expect(await rawReplies(client, lines)).toContainEqual(expect.stringMatching(/^-CROSSSLOT/));
    expect(await client.raw('EXEC')).toMatch(/^-EXECABORT .*CROSSSLOT/);
    expect(await client.call('EXISTS', a, b)).toBe(0);
    expect((await client.pipeline([['MULTI'], ['INCR', b], ['EXEC']])).at(-1)).toEqual([1]);
  });

  it('loses no update among competing clients', async () => {
    const key = setup.tagOn(2);
    async function addTen() {
      const { client } = await setup.connect();
      for (let added = 0; added < 10;) {
        await client.call('WATCH', key);
        const next = Number(await client.call('GET', key)) + 1;
        if ((await client.pipeline([['MULTI'], ['SET', key, next], ['EXEC']]))[2]) added++;
      }
    }
    await Promise.all(Array.from({ length: 5 }, addTen));
    expect(await setup.node(2).call('GET', key)).toBe('50');
  });

  it('sends reads to the master until EXEC', async () => {
    const proxy = await testProxy(await testFleet({ sentinels: 1, downAfterMs: 60_000 }));
    const client = await proxy.connect();
    async function replicaReadsAfterGet() {
      await client.call('GET', 'key');
      return proxy.counter('replica_reads');
    }
    await client.call('SET', 'key', 1);
    await expect.poll(replicaReadsAfterGet).toBeGreaterThan(0);
    await client.call('WATCH', 'key');
    const before = await proxy.counter('replica_reads');
    for (let n = 0; n < 10; n++) expect(await replicaReadsAfterGet()).toBe(before);
    await rawReplies(client, ['MULTI', 'EXEC']);
    await expect.poll(replicaReadsAfterGet).toBeGreaterThan(before);
  });
});

describe('a dedicated link', () => {
  it.each(['MULTI; EXEC', 'UNWATCH', 'MULTI; DISCARD', 'RESET'])(
    'is used again after %s',
    async (ending) => {
      const { client } = await setup.connect();
      const key = setup.tagOn(0);
      const accepted = async () =>
        Number((await setup.node(0).info('stats')).total_connections_received);
      const before = await accepted();
      for (let n = 0; n < 40; n++) {
        await rawReplies(client, [`WATCH ${key}`, ...ending.split('; '), `GET ${key}`]);
      }
      expect((await accepted()) - before).toBeLessThan(10);
    },
  );

  it.each([
    'UNWATCH',
    'QUIT',
    'MULTI; NOSUCH; EXEC',
    'SELECT 1; MULTI; PING; EXEC',
    'MULTI; SELECT 1; PING; EXEC',
    'HELLO 3; WATCH @; UNWATCH',
  ])('carries nothing over to its next user after %s', async (ending) => {
    const [{ client }, next] = [await setup.connect(), await setup.connect()];
    const key = setup.tagOn(0);
    await rawReplies(client, `WATCH @; ${ending}`.replaceAll('@', key).split('; '));
    await next.expectSame([`SET ${key} 1`, `WATCH ${key}:other`]);
    await next.expectSame([`INCR ${key}`, 'MULTI', `MGET ${key} ${key}:other`, 'EXEC']);
  });
});
