// A large, surplus or undeliverable reply affects only its own client.

import { afterAll, afterEach, beforeAll, expect, it, vi } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { ReplyQueue } from '../../../src/server/reply-queue.js';
import { configFor } from '../../support/proxy.js';
import { FAKE_REPLY_WORD, openFakeReplyRelay } from '../../support/relay.js';
import { MIB, closeReasonsIn, setUpLimitedProxy } from './limited-proxy.js';

let fleet: Fleet;
beforeAll(async () => {
  fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0 });
});
afterAll(() => fleet.stop());
afterEach(() => void vi.restoreAllMocks());

it('passes one value that is larger than clientOutputBytes and totalBufferBytes', async () => {
  const { proxy, client } = await setUpLimitedProxy(fleet, {
    limits: { clientOutputBytes: MIB, totalBufferBytes: MIB },
  });
  const value = 'v'.repeat(20 * MIB);
  expect(await client.call('SET', 'large', value)).toBe('OK');
  const reply = await client.call('GET', 'large').catch(() => null);
  expect(closeReasonsIn(proxy)).toEqual([]);
  expect(reply === value).toBe(true);
});

it('leaves no client waiting when the delivery of its reply throws', async () => {
  const { proxy, client, key, expectOthersServed } = await setUpLimitedProxy(fleet);
  await expectOthersServed();
  vi.spyOn(ReplyQueue.prototype, 'fill').mockImplementationOnce(() => {
    throw new TypeError('a planted bug');
  });
  let isSettled = false;
  const settle = () => (isSettled = true);
  client.call('GET', key('any')).then(settle, settle);
  await expect.poll(() => proxy.logs).toContainEqual(expect.objectContaining({ level: 50 }));
  await expectOthersServed();
  await expect.poll(() => isSettled, { timeout: 5000 }).toBe(true);
});

it('gives nobody the start of a surplus reply', async () => {
  const address = await openFakeReplyRelay(
    fleet.shards[0]!.nodes[0]!.address,
    '$4\r\nmine\r\n+surp',
  );
  const shards = [{ name: 'shard-0', address }, configFor(fleet).shards[1]];
  const { client, key, expectOthersServed } = await setUpLimitedProxy(fleet, { shards });
  expect(await client.call('GET', key(FAKE_REPLY_WORD))).toBe('mine');
  await expectOthersServed();
});

it("fails no other client's write for a read past replyBytes", async () => {
  const { client, bystander, key } = await setUpLimitedProxy(fleet, {
    limits: { replyBytes: MIB },
  });
  await client.call('SET', key('large'), Buffer.alloc(2 * MIB));
  let isAnswered = false;
  const refusal = client.call('GET', key('large')).finally(() => (isAnswered = true));
  const replies = [];
  do replies.push(await bystander.call('INCR', key('count')));
  while (!isAnswered);
  expect(await refusal).toEqual({ message: expect.stringContaining('limits.replyBytes') });
  expect(replies).toEqual(replies.map((_, n) => n + 1));
});

it("refuses a list past listReplyBytes, counting all shards' parts, and passes a longer value", async () => {
  const { proxy, client, expectOthersServed } = await setUpLimitedProxy(fleet, {
    limits: { listReplyBytes: 3 * MIB },
  });
  const keys = [0, 1].map((shard) => proxy.keyOn(shard, 'long'));
  for (const key of keys) await client.call('SET', key, Buffer.alloc(2 * MIB, 'v'));
  expect(await client.call('MGET', keys[0]!)).toHaveLength(1);
  // The verdict must not depend on how the two parts are divided into socket reads.
  for (let n = 0; n < 50; n++) {
    const reply = await client.raw('MGET', ...keys);
    expect(reply.slice(0, 200)).toMatch(/^-ERR .* limits.listReplyBytes/);
  }
  await client.call('APPEND', keys[0]!, Buffer.alloc(2 * MIB, 'v'));
  expect(await client.call('GET', keys[0]!)).toHaveLength(4 * MIB);
  await expectOthersServed();
});
