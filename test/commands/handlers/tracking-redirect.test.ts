// CLIENT TRACKING with REDIRECT, and the order of a PING's reply among invalidations.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import type { Connection } from '../../support/connection.js';
import { callsOf, clientsOf } from '../../support/nodes.js';
import { testFleet, testProxy } from '../../support/proxy.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';

const both = new ProxyAndRedis();

/** Sends PING, and returns every frame up to its reply. */
async function framesBeforePong(client: Connection): Promise<string[]> {
  const frames = [await client.raw('PING')];
  while (!/^(\+PONG|\*2\r\n\$4\r\npong)/.test(frames.at(-1)!))
    frames.push((await client.nextFrame()).toString('latin1'));
  return frames.slice(0, -1);
}

async function receive(receiver: Connection): Promise<number> {
  const id = (await receiver.call('CLIENT', 'ID')) as number;
  await receiver.call('SUBSCRIBE', '__redis__:invalidate');
  return id;
}

describe.each([2, 3] as const)('in RESP%i', (protocol) => {
  it.each([[[]], [['BCAST']], [['NOLOOP']]])(
    'redirects invalidations as Redis does, with %j',
    async (options) => {
      const keys = both.tagPerShard();
      await both.expectSameOutcome(protocol, async (client, receiver) => {
        const id = await receive(receiver);
        const seen: unknown[] = [
          await client.call('CLIENT', 'TRACKING', 'ON', 'REDIRECT', id, ...options),
        ];
        for (const key of keys) {
          seen.push(await client.raw('HGETALL', key), await client.raw('HSET', key, 'a', 1));
          seen.push(await framesBeforePong(receiver));
        }
        seen.push((await client.call('CLIENT', 'GETREDIR')) === id);
        seen.push((await client.raw('CLIENT', 'TRACKINGINFO')).replace(`:${id}\r`, ':ID\r'));
        seen.push(
          await client.call('CLIENT', 'TRACKING', 'OFF'),
          await client.call('CLIENT', 'GETREDIR'),
        );
        return seen;
      });
    },
  );

  it('refuses a wrong REDIRECT as Redis does', async () => {
    const { expectSame } = await both.connect(protocol);
    await expectSame([
      'CLIENT TRACKING ON REDIRECT 99999999',
      'CLIENT TRACKING ON REDIRECT x',
      'CLIENT TRACKING ON REDIRECT',
      'CLIENT GETREDIR',
    ]);
  });

  it("never lets a PING's reply pass an invalidation that is due", async () => {
    const client = await both.client(protocol);
    const receiver = protocol === 3 ? client : await both.client(2);
    const redirect = protocol === 3 ? [] : ['REDIRECT', await receive(receiver)];
    await client.call('CLIENT', 'TRACKING', 'ON', ...redirect);
    const keys = both.tagPerShard();
    for (let n = 0; n < 300; n++) {
      await client.call('GET', keys[n % 3]);
      await both.node(n % 3).call('SET', keys[n % 3], n);
      expect(await framesBeforePong(receiver)).toEqual([expect.stringContaining(keys[n % 3])]);
    }
  });
});

it('tells a RESP3 client that its receiver has left', async () => {
  const [client, receiver] = [await both.client(3), await both.client(2)];
  const [id, key] = [await receive(receiver), both.tagOn(0)];
  await client.pipeline([
    ['CLIENT', 'TRACKING', 'ON', 'REDIRECT', id],
    ['GET', key],
    ['CLIENT', 'KILL', 'ID', id],
  ]);
  await both.node(0).call('SET', key, 1);
  expect(String(await client.nextFrame())).toBe(`>2\r\n$21\r\ntracking-redir-broken\r\n:${id}\r\n`);
  expect(await client.raw('CLIENT', 'TRACKINGINFO')).toContain('broken_redirect');
});

it('drops the whole cache of a RESP2 client when its invalidations are cut off, and tracks again', async () => {
  const [client, receiver] = [await both.client(2), await both.client(2)];
  const [key, node] = [both.tagOn(0), both.node(0)];
  await client.pipeline([
    ['CLIENT', 'TRACKING', 'ON', 'REDIRECT', await receive(receiver)],
    ['GET', key],
  ]);
  const [, linkId] = /redir=([1-9]\d*)/.exec((await clientsOf(node)).at(-2)!)!;
  await node.call('CLIENT', 'KILL', 'ID', linkId);
  expect(await receiver.next()).toEqual(['message', '__redis__:invalidate', null]);
  await client.call('GET', key);
  await node.call('SET', key, 1);
  expect(await receiver.next()).toEqual(['message', '__redis__:invalidate', [key]]);
});

it('drops the cache again after a late reply that an invalidation had to overtake', async () => {
  const [client, receiver] = [await both.client(2), await both.client(2)];
  const [key, slow] = both.tagPerShard();
  await client.pipeline([
    ['CLIENT', 'TRACKING', 'ON', 'REDIRECT', await receive(receiver)],
    ['MGET', key, slow],
  ]);
  const reads = await callsOf(both.node(0), 'mget');
  both.node(1).freeze();
  const values = client.call('MGET', key, slow);
  await expect.poll(() => callsOf(both.node(0), 'mget')).toBeGreaterThan(reads);
  await both.node(0).call('SET', key, 1);
  const first = await receiver.next();
  both.node(1).thaw();
  await values;
  expect([first, await receiver.next()]).toEqual([
    ['message', '__redis__:invalidate', [key]],
    ['message', '__redis__:invalidate', null],
  ]);
});

it("keeps a busy RESP2 client's links open under Redis's timeout setting", async () => {
  const proxy = await testProxy(
    await testFleet({ replicas: 0, sentinels: 0, nodeConfig: ['timeout 2'] }),
  );
  const [client, receiver] = [await proxy.connect(), await proxy.connect()];
  await client.call('CLIENT', 'TRACKING', 'ON', 'REDIRECT', await receive(receiver));
  for (let n = 1; n <= 40; n++)
    expect(await sleep(100).then(() => client.call('INCR', 'count'))).toBe(n);
  expect(await framesBeforePong(receiver)).toEqual([]);
});

it("refuses the id of another proxy's client", async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const [client, receiver] = [
    await (await testProxy(fleet)).connect(),
    await (await testProxy(fleet)).connect(),
  ];
  expect(await client.raw('CLIENT', 'TRACKING', 'ON', 'REDIRECT', await receive(receiver))).toMatch(
    /does not exist/,
  );
});
