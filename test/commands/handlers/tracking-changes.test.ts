// A tracking client keeps its cache when it changes its options, its protocol or its database.

import { expect, it } from 'vitest';
import { rawReplies } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();

async function pushesBeforePong(client: Connection): Promise<unknown[]> {
  const frames = [await client.call('PING')];
  while (frames.at(-1) !== 'PONG') frames.push(await client.next());
  return frames.slice(0, -1);
}

it.each([
  ['CLIENT TRACKING ON'],
  ['CLIENT TRACKING ON NOLOOP'],
  ['CLIENT TRACKING ON OPTIN'],
  ['SELECT 1'],
  ['HELLO 2', 'HELLO 3'],
  ['SELECT 1', 'SELECT 2', 'SELECT 3', 'SELECT 4', 'SELECT 5', 'SELECT 0'],
])('invalidates a key that was read before %s, and nothing else', async (...changes) => {
  const keys = setup.tagPerShard();
  await setup.expectSameOutcome(3, async (client, other) => {
    await rawReplies(client, ['CLIENT TRACKING ON', `MGET ${keys.join(' ')}`, ...changes]);
    const seen = [await pushesBeforePong(client)];
    for (const key of keys) {
      await other.call('SET', key, 1);
      seen.push(await pushesBeforePong(client));
    }
    return seen;
  });
});

it('adds a BCAST prefix, and reports each change once', async () => {
  const [a, b] = setup.tagPerShard();
  await setup.expectSameOutcome(3, async (client, other) => {
    for (const key of [a, b]) await client.call('CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', key);
    const seen = [await pushesBeforePong(client)];
    for (const key of [a, b]) {
      await other.call('SET', key, 1);
      seen.push(await pushesBeforePong(client));
    }
    return seen;
  });
});

it('sends the invalidations of earlier reads to a new receiver', async () => {
  const key = setup.tagOn(1);
  await setup.expectSameOutcome(3, async (client, other) => {
    const id = (await other.call('CLIENT', 'ID')) as number;
    await rawReplies(client, ['CLIENT TRACKING ON', `GET ${key}`]);
    await rawReplies(client, [`CLIENT TRACKING ON REDIRECT ${id}`, `SET ${key} 1`]);
    return [await pushesBeforePong(client), await pushesBeforePong(other)];
  });
});

it('drops the whole cache, and the earlier links, when they become too many', async () => {
  const client = await setup.client(3);
  const key = setup.tagOn(0);
  await client.call('CLIENT', 'TRACKING', 'ON');
  for (const db of [1, 2, 3, 4]) await rawReplies(client, [`SELECT ${db}`, `GET ${key}`]);
  expect(await pushesBeforePong(client)).toEqual([]);
  await client.call('SELECT', 5);
  expect(await pushesBeforePong(client)).toEqual([['invalidate', null]]);
  await expect.poll(() => setup.links(/flags=t/)).toEqual([]);
});

it('keeps no earlier link beyond limits.borrowedLinks', async () => {
  const proxy = await testProxy(setup.fleet, { limits: { borrowedLinks: 3 } });
  const client = await proxy.connect();
  await rawReplies(client, ['HELLO 3', 'CLIENT TRACKING ON', 'GET a', 'SELECT 1']);
  expect(await pushesBeforePong(client)).toEqual([['invalidate', null]]);
});

it('drops the whole cache when an earlier link is lost', async () => {
  const client = await setup.client(3);
  await rawReplies(client, ['CLIENT TRACKING ON', 'SELECT 7', `GET ${setup.tagOn(2)}`, 'SELECT 0']);
  const [link] = await setup.links(/flags=t .*db=7/);
  await setup.node(2).call('CLIENT', 'KILL', 'ID', /^id=(\d+)/.exec(link!)![1]!);
  expect(await client.next()).toEqual(['invalidate', null]);
});

it.each([
  ['OPTIN', 'YES'],
  ['OPTOUT NOLOOP', 'NO'],
])('shows in TRACKINGINFO that %s has a CLIENT CACHING waiting', async (options, answer) => {
  const { expectSame } = await setup.connect(3);
  await expectSame([
    ...[`CLIENT TRACKING ON ${options}`, `CLIENT CACHING ${answer}`, 'CLIENT TRACKINGINFO'],
    ...['GET a', 'CLIENT TRACKINGINFO'],
  ]);
});
