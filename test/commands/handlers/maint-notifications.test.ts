// CLIENT MAINT_NOTIFICATIONS: a client hears of a hold in time to wait for its end.

import { once } from 'node:events';
import { Redis } from 'ioredis';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { command } from '../../../src/resp/encode.js';
import type { Connection } from '../../support/connection.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const ON = ['CLIENT', 'MAINT_NOTIFICATIONS', 'ON', 'moving-endpoint-type', 'internal-ip'];

async function setUp(config = {}) {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, config);
  async function connect(...lines: string[][]) {
    const client = await proxy.connect();
    await client.pipeline([['HELLO', 3], ['GET', proxy.keyOn(1)], ...lines]);
    return client;
  }
  return { proxy, connect, node: fleet.shards[1].nodes[0], key: proxy.keyOn(1) };
}

async function nextAfterRepeats(client: Connection) {
  const reply = await client.next();
  return Array.isArray(reply) && reply[0] === 'FAILING_OVER' ? nextAfterRepeats(client) : reply;
}

it('repeats FAILING_OVER to a client that is blocked on another shard', async () => {
  const { proxy, connect, node } = await setUp();
  const blocked = await connect(ON);
  blocked.socket.write(command(['BLPOP', proxy.keyOn(0), 0]));
  await node.kill();
  for (const sequence of [1, 2])
    expect(await blocked.next()).toEqual(['FAILING_OVER', sequence, 30, '["shard-1"]']);
  await (await proxy.connect()).call('RPUSH', proxy.keyOn(0), 'job');
  expect(await nextAfterRepeats(blocked)).toEqual([proxy.keyOn(0), 'job']);
  await node.restart();
  for (let n = 0; n < 2; n++) expect(await blocked.next()).toContain('FAILED_OVER');
});

it('pushes FAILING_OVER ahead of a held reply, and FAILED_OVER behind it', async () => {
  const { proxy, connect, node, key } = await setUp();
  const [asking, plain, changedMind] = [
    await connect(ON),
    await connect(),
    await connect(ON, ['CLIENT', 'MAINT_NOTIFICATIONS', 'OFF']),
  ];
  await node.kill();
  asking.socket.write(command(['GET', key]));
  expect(await asking.next()).toEqual(['FAILING_OVER', 1, 30, '["shard-1"]']);

  const late = await proxy.connect();
  await late.pipeline([['HELLO', 3], ON]);
  expect(await late.next()).toContain('FAILING_OVER');

  await node.restart();
  expect(await nextAfterRepeats(asking)).toBeNull();
  expect(await asking.next()).toEqual(['FAILED_OVER', expect.any(Number), '["shard-1"]']);
  expect(await late.next()).toContain('FAILED_OVER');
  expect([await plain.call('PING'), await changedMind.call('PING')]).toEqual(['PONG', 'PONG']);
});

it('keeps ioredis waiting through a hold that is longer than its timeout', async () => {
  const { proxy, node, key } = await setUp();
  const redis = new Redis({
    ...proxy.address,
    protocol: 3,
    commandTimeout: 1500,
    maintRelaxedCommandTimeout: 50_000,
  });
  onTestFinished(() => redis.disconnect());
  await once(redis, 'ready');
  await redis.get(key);
  await node.kill();
  await expect.poll(async () => (await proxy.info()).get('shard1')).toContain('holding');
  const counted = redis.incr(key);
  await sleep(2000);
  await node.restart();
  expect(await counted).toBe(1);
});

it('refuses wrong options, and RESP2', async () => {
  const client = await (await setUp()).proxy.connect();
  expect(await client.raw(...ON)).toMatch(/^-ERR .* needs RESP3/);
  await client.call('HELLO', 3);
  expect(await client.raw('CLIENT', 'MAINT_NOTIFICATIONS', 'MAYBE')).toBe('-ERR syntax error\r\n');
  expect(await client.raw(...ON.with(4, 'nearby'))).toBe('-ERR syntax error\r\n');
});
