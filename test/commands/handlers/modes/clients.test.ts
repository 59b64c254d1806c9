// Real client libraries, set up for Sentinel or for Redis Cluster, on the listeners of those modes.

import { Cluster, Redis } from 'ioredis';
import { createCluster, createSentinel } from 'redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { testFleet, testProxy } from '../../../support/proxy.js';

const listeners = ['sentinel', 'cluster'].map((mode) => ({ listen: '127.0.0.1:0', mode }));
const KEYS = Array.from({ length: 20 }, (_, n) => `app:${n}`);
const commands = ['@read', '@write', '@pubsub'];
const users = [{ name: 'app', password: 'secret', commands, keys: ['app:*'], channels: ['news'] }];

describe.each([
  ['without a password', {}, {}],
  ['as a restricted user', { auth: { users } }, { username: 'app', password: 'secret' }],
])('%s', (_, config, login: { username?: string; password?: string }) => {
  async function start() {
    const fleet = await testFleet({ shards: 3, replicas: 0, sentinels: 0 });
    const proxy = await testProxy(fleet, { listeners, ...config });
    return { sentinel: proxy.listenerAddresses[0]!, node: proxy.listenerAddresses[1]! };
  }

  async function expectToWork(client: {
    set(key: string, value: string): Promise<unknown>;
    get(key: string): Promise<unknown>;
  }) {
    await Promise.all(KEYS.map((key) => client.set(key, key)));
    expect(await Promise.all(KEYS.map((key) => client.get(key)))).toEqual(KEYS);
  }

  it('serves ioredis through the sentinel', async () => {
    const client = new Redis({
      sentinels: [(await start()).sentinel],
      name: 'mymaster',
      failoverDetector: true,
      sentinelUsername: login.username,
      sentinelPassword: login.password,
      ...login,
    });
    onTestFinished(() => client.disconnect());
    await expectToWork(client);
  });

  it('serves ioredis as a cluster', async () => {
    const client = new Cluster([(await start()).node], { redisOptions: login, scaleReads: 'all' });
    onTestFinished(() => client.disconnect());
    await expectToWork(client);
    const replies = await client.multi().incr('app:{a}1').incr('app:{a}2').exec();
    expect(replies!.map(([, value]) => value)).toEqual([1, 1]);
    const message = new Promise((resolve) => client.on('message', (_, text) => resolve(text)));
    await client.subscribe('news');
    await client.publish('news', 'hello');
    expect(await message).toBe('hello');
  });

  it.each([2, 3] as const)('serves node-redis through the sentinel in RESP%i', async (RESP) => {
    const client = createSentinel({
      RESP,
      name: 'mymaster',
      sentinelRootNodes: [(await start()).sentinel],
      sentinelClientOptions: login,
      nodeClientOptions: login,
    });
    await client.connect();
    onTestFinished(() => client.destroy());
    await expectToWork(client);
  });

  it.each([2, 3] as const)('serves node-redis as a cluster in RESP%i', async (RESP) => {
    const rootNodes = [{ socket: (await start()).node }];
    const client = createCluster({ RESP, rootNodes, defaults: login, useReplicas: true });
    await client.connect();
    onTestFinished(() => client.destroy());
    await expectToWork(client);
    expect(await client.multi().incr('app:{a}1').incr('app:{a}2').exec()).toEqual([1, 1]);
  });
});
