// Tests the limits on the number of clients, dedicated links, held commands and cached scripts.

import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { ErrorReply } from '../../support/connection.js';
import { testFleet } from '../../support/proxy.js';
import { KIB, limitedProxiesOnSharedFleet, setUpLimitedProxy } from './limited-proxy.js';

const setUp = limitedProxiesOnSharedFleet();
const NO_LINK = { message: expect.stringContaining('limits.borrowedLinks is 2') };

it('refuses a client past limits.clients, says why, and takes one when another leaves', async () => {
  const { proxy, client, expectOthersServed } = await setUp({ limits: { clients: 2 } });
  const refused = await proxy.connect();
  expect(await refused.call('PING')).toEqual({ message: 'ERR max number of clients reached' });
  await refused.closed;
  expect(proxy.logs).toContainEqual(
    expect.objectContaining({ msg: 'refusing a client', limit: 'limits.clients' }),
  );
  await expectOthersServed();
  client.close();
  await expect.poll(async () => (await proxy.connect()).call('PING')).toBe('PONG');
});

it.each([
  [['BLPOP', 'empty', 0.01], null],
  [['XREAD', 'BLOCK', 10, 'STREAMS', 'empty', '$'], null],
  [['WATCH', 'key'], 'OK'],
  [['CLIENT', 'TRACKING', 'ON'], 'OK'],
])('refuses %j past borrowedLinks, until links come back', async (words, reply) => {
  const { proxy, client, node, key, expectOthersServed } = await setUp({
    limits: { borrowedLinks: 2 },
  });
  const [watcher, blocked] = [await proxy.connect(), await proxy.connect()];
  await watcher.call('WATCH', 'watched');
  blocked.socket.write(`BLPOP ${key('jobs')} 0\r\n`);
  await expect.poll(async () => (await node.info('clients')).blocked_clients).toBe('1');
  await client.call('HELLO', 3);
  expect(await client.call(...words)).toEqual(NO_LINK);
  await expectOthersServed();
  watcher.close();
  blocked.socket.resetAndDestroy();
  await expect.poll(() => client.call(...words)).toBe(reply);
});

it('does not run a transaction unguarded after its WATCH was refused for want of a link', async () => {
  const { proxy, client } = await setUp({ limits: { borrowedLinks: 2 } });
  for (const watcher of [await proxy.connect(), await proxy.connect()])
    await watcher.call('WATCH', 'k');
  const replies = await client.pipeline([['WATCH', 'k'], ['MULTI'], ['SET', 'k', 1], ['EXEC']]);
  expect(replies[0]).toEqual(NO_LINK);
  expect(await client.call('GET', 'k')).toBeNull();
});

it('answers MASTERDOWN at once past heldCommands, and runs the held ones later', async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const { proxy, node, key, expectOthersServed } = await setUpLimitedProxy(fleet, {
    limits: { heldCommands: 3 },
    failover: { holdMs: 120_000 },
  });
  await node.kill();
  await expect.poll(async () => (await proxy.info()).get('shard0')).toContain('state=holding');
  const clients = await Promise.all(Array.from({ length: 5 }, () => proxy.connect()));
  const replies: unknown[] = [];
  for (const client of clients)
    void client.call('INCR', key('count')).then((it) => replies.push(it));
  const refusal = new ErrorReply(expect.stringMatching(/^MASTERDOWN .*limits.heldCommands/));
  await expect.poll(() => replies).toEqual([refusal, refusal]);
  await expectOthersServed(1);
  await node.restart();
  await expect.poll(() => replies.slice(2).sort()).toEqual([1, 2, 3]);
});

it('forgets the least recently used script past scriptCacheBytes', async () => {
  const { proxy, client } = await setUp({ limits: { scriptCacheBytes: 3 * KIB } });
  const shas: string[] = [];
  for (const n of [0, 1, 2]) {
    const script = `return ${n} -- ${'x'.repeat(KIB)}`;
    expect(await client.call('EVAL', script, 1, proxy.keyOn(0))).toBe(n);
    shas.push(createHash('sha1').update(script).digest('hex'));
  }
  expect(await client.pipeline(shas.map((sha) => ['EVALSHA', sha, 1, proxy.keyOn(1)]))).toEqual([
    { message: expect.stringMatching(/^NOSCRIPT/) },
    1,
    2,
  ]);
});
