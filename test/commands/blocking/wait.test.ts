// WAIT counts the replicas that have the client's own writes.

import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { rawReplies } from '../../support/command-lines.js';
import { FOREVER_MS } from '../../support/nodes.js';
import { configFor, openProxy, type TestProxy } from '../../support/proxy.js';

let fleet: Fleet;
let proxy: TestProxy;

beforeAll(async () => {
  fleet = await startFleet({ shards: 2, replicas: 1, sentinels: 1, downAfterMs: FOREVER_MS });
  proxy = await openProxy(configFor(fleet));
});

afterAll(async () => {
  await proxy?.close();
  await fleet?.stop();
});

function holdBackReplica(shard: number) {
  const [master, replica] = fleet.shards[shard]!.nodes;
  replica!.freeze();
  onTestFinished(() => replica!.thaw());
  const blocked = () =>
    expect.poll(async () => (await master!.info('clients')).blocked_clients).toBe('1');
  return { blocked, release: () => replica!.thaw() };
}

it.each([
  ['a plain write', ['SET K a']],
  ['a transaction', ['MULTI', 'SET K a', 'EXEC']],
  ['a transaction with WATCH', ['WATCH K', 'MULTI', 'SET K a', 'EXEC']],
  ['a script', ["EVAL redis.call('set',KEYS[1],'a') 1 K"]],
])('waits until the replica has %s', async (_, lines) => {
  const client = await proxy.connect();
  await client.call('SET', proxy.keyOn(0), 'a');
  expect(await client.call('WAIT', 1, 0)).toBe(1);
  const { blocked, release } = holdBackReplica(1);
  await rawReplies(
    client,
    lines.map((line) => line.replace(/\bK\b/, proxy.keyOn(1))),
  );

  expect(await client.call('WAIT', 1, 20)).toBe(0);
  const waiting = client.call('WAIT', 1, 0);
  await blocked();
  release();
  expect(await waiting).toBe(1);
});

it('does not wait for a shard that only others have written to', async () => {
  const [client, other] = [await proxy.connect(), await proxy.connect()];
  holdBackReplica(1);
  await other.call('SET', proxy.keyOn(1), 'a');
  expect(await rawReplies(client, [`SET ${proxy.keyOn(0)} a`, 'WAIT 1 0'])).toEqual([
    '+OK\r\n',
    ':1\r\n',
  ]);
});

it('ends with the count so far on CLIENT UNBLOCK', async () => {
  const [client, other] = [await proxy.connect(), await proxy.connect()];
  const id = Number(await client.call('CLIENT', 'ID'));
  const { blocked } = holdBackReplica(1);
  await client.call('SET', proxy.keyOn(1), 'a');
  const waiting = client.call('WAIT', 1, 0);
  await blocked();
  expect(await other.call('CLIENT', 'UNBLOCK', id)).toBe(1);
  expect(await waiting).toBe(0);
});

it('hides the message that WAIT publishes from subscribers', async () => {
  const [client, subscriber] = [await proxy.connect(), await proxy.connect()];
  await subscriber.call('PSUBSCRIBE', '*');
  await rawReplies(client, [`SET ${proxy.keyOn(0)} a`, 'WAIT 1 0', 'PUBLISH news first']);
  expect(await subscriber.next()).toEqual(['pmessage', '*', 'news', 'first']);
});
