// Tests the limits on what waits in the proxy: for one client, for a subscriber, and for all
// together.

import { expect, it } from 'vitest';
import { command } from '../../../src/resp/encode.js';
import {
  clientField,
  KIB,
  MIB,
  closeReasonsIn,
  repeated,
  limitedProxiesOnSharedFleet,
} from './limited-proxy.js';

const setUp = limitedProxiesOnSharedFleet();

it('closes a client whose unread replies pass clientOutputBytes, and says why', async () => {
  const { proxy, client, expectOthersServed, key } = await setUp({
    limits: { clientOutputBytes: MIB },
  });
  await client.call('SET', key('large'), Buffer.alloc(2 * MIB));
  client.socket.pause().write(repeated(30, ['GET', key('large')]));
  await expect
    .poll(() => closeReasonsIn(proxy))
    .toEqual([expect.stringContaining('limits.clientOutputBytes')]);
  await expectOthersServed();
  client.socket.resume();
  await client.closed;
});

it.each([2, 3])(
  'closes a RESP%i subscriber past subscriberBytes, and no other',
  async (protocol) => {
    const { proxy, client, bystander } = await setUp({ limits: { subscriberBytes: 256 * KIB } });
    const reader = await proxy.connect();
    await client.call('HELLO', protocol);
    for (const subscriber of [client, reader]) await subscriber.call('SUBSCRIBE', 'news');
    client.socket.pause();
    for (let n = 0; n < 1000 && closeReasonsIn(proxy).length === 0; n++) {
      const message = String(n).padEnd(64 * KIB);
      await bystander.call('PUBLISH', 'news', message);
      expect(await reader.next()).toEqual(['message', 'news', message]);
    }
    expect(closeReasonsIn(proxy)).toEqual([expect.stringContaining('limits.subscriberBytes')]);
    await expect.poll(() => bystander.call('PUBSUB', 'NUMSUB', 'news')).toEqual(['news', 1]);
  },
);

it('closes a monitor past subscriberBytes', async () => {
  const { proxy, client, bystander, expectOthersServed } = await setUp({
    limits: { subscriberBytes: 64 * KIB },
  });
  await client.call('MONITOR');
  client.socket.pause();
  for (let n = 0; n < 1000 && closeReasonsIn(proxy).length === 0; n++) {
    await bystander.pipeline(Array(64).fill(['ECHO', 'v'.repeat(KIB)]));
  }
  expect(closeReasonsIn(proxy)).toEqual([expect.stringContaining('limits.subscriberBytes')]);
  await expectOthersServed();
});

it('closes the client that holds most past totalBufferBytes, and spares the rest', async () => {
  const { proxy, client, bystander, expectOthersServed } = await setUp({
    limits: { totalBufferBytes: MIB },
  });
  const others = [await proxy.connect(), await proxy.connect()];
  const request = command(['SET', 'k', Buffer.alloc(4 * MIB)]);
  await client.call('CLIENT', 'SETNAME', 'largest');
  client.socket.write(request.subarray(0, 3 * MIB));
  await expect.poll(() => clientField(bystander, 'largest', 'qbuf')).toBe(3 * MIB);
  for (const other of others) other.socket.write(request.subarray(0, 600 * KIB));

  expect(await client.next()).toEqual({
    message: expect.stringContaining('limits.totalBufferBytes'),
  });
  await client.closed;
  await expectOthersServed();
  for (const other of others) {
    other.socket.write(request.subarray(600 * KIB));
    expect(await other.next()).toBe('OK');
  }
  expect(closeReasonsIn(proxy)).toEqual([expect.stringContaining('limits.totalBufferBytes')]);
});

it.each([
  [
    'an open transaction',
    () => [command(['MULTI']), repeated(4000, ['SET', 'k', 'v'.repeat(KIB)])],
  ],
  [
    'a pipeline behind a blocked command',
    () => [command(['BLPOP', 'empty', 0]), repeated(4000, ['SET', 'k', 'v'.repeat(KIB)])],
  ],
  ['a pipeline whose replies go unread', () => [repeated(8000, ['ECHO', 'v'.repeat(4 * KIB)])]],
  [
    'subscriptions',
    () => Array.from({ length: 400 }, (_, n) => command(['SUBSCRIBE', String(n).padEnd(10 * KIB)])),
  ],
])('counts %s against totalBufferBytes', async (what, frames) => {
  const { proxy, client, expectOthersServed } = await setUp({ limits: { totalBufferBytes: MIB } });
  if (what.endsWith('unread')) client.socket.pause();
  client.socket.write(Buffer.concat(frames()));
  await expect
    .poll(() => closeReasonsIn(proxy), { timeout: 10_000 })
    .toEqual([expect.stringContaining('limits.totalBufferBytes')]);
  await expectOthersServed();
});
