// A bad reply from a node fails the command that it answers, and affects no other client.

import { afterAll, beforeAll, expect, it } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { ErrorReply } from '../../support/connection.js';
import { configFor, type TestProxy } from '../../support/proxy.js';
import { FAKE_REPLY_WORD, openFakeReplyRelay } from '../../support/relay.js';
import { MIB, setUpLimitedProxy } from './limited-proxy.js';

let fleet: Fleet;
beforeAll(async () => {
  fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0 });
});
afterAll(() => fleet.stop());

const GIVEN_UP = { message: expect.stringMatching(/^(MASTERDOWN|INDOUBT) /) };
const errorsIn = ({ logs }: TestProxy) => logs.filter(({ level }) => Number(level) >= 50);

async function setUpFakeReply(fakeReply: string) {
  const address = await openFakeReplyRelay(fleet.shards[0]!.nodes[0]!.address, fakeReply);
  return setUpLimitedProxy(fleet, {
    shards: [{ name: 'shard-0', address }, configFor(fleet).shards[1]],
  });
}

it.each([
  ['an unknown type', 'HTTP/1.1 400 Bad Request\r\n'],
  ['a length that is no number', '$abc\r\n'],
  ['a value longer than declared', '$2\r\nabcdef\r\n'],
  ['a length past replyBytes', '$99999999999\r\nabc'],
])('fails the command that is answered with %s, and logs it', async (_, fakeReply) => {
  const { proxy, client, key, expectOthersServed } = await setUpFakeReply(fakeReply);
  expect(await client.call('GET', key(FAKE_REPLY_WORD))).toEqual(GIVEN_UP);
  expect(proxy.logs).toContainEqual(expect.objectContaining({ failure: 'garbled' }));
  await expectOthersServed();
  expect(await client.call('GET', key('absent'))).toBeNull();
  expect(errorsIn(proxy)).toEqual([]);
});

it('gives nobody a surplus reply', async () => {
  const { client, key, expectOthersServed } = await setUpFakeReply(
    '$4\r\nmine\r\n$7\r\nsurplus\r\n',
  );
  expect(await client.call('GET', key(FAKE_REPLY_WORD))).toBe('mine');
  await expectOthersServed();
  expect(await client.call('GET', key('absent'))).toBeNull();
});

it.each([
  ['MGET', ':1\r\n'],
  ['MGET', '*0\r\n'],
  ['MGET', '*-1\r\n'],
  ['MGET', '$3\r\nabc\r\n'],
  ['DEL', '*1\r\n:1\r\n'],
  ['EXISTS', '+OK\r\n'],
  ['SUNION', ':1\r\n'],
])('fails a split %s of which one part is answered %j', async (name, fakeReply) => {
  const { proxy, client, key, expectOthersServed } = await setUpFakeReply(fakeReply);
  expect(await client.call(name, key(FAKE_REPLY_WORD), proxy.keyOn(1))).toBeInstanceOf(ErrorReply);
  expect(await client.call('PING')).toBe('PONG');
  await expectOthersServed();
  expect(errorsIn(proxy)).toEqual([]);
});

it.each([
  [['SCAN', 0, 'MATCH', FAKE_REPLY_WORD], ':1\r\n'],
  [['SCAN', 0, 'MATCH', FAKE_REPLY_WORD], '*0\r\n'],
  [['KEYS', FAKE_REPLY_WORD], '+OK\r\n'],
  [['CONFIG', 'GET', FAKE_REPLY_WORD], ':1\r\n'],
  [['SCRIPT', 'EXISTS', FAKE_REPLY_WORD], '*1\r\n+OK\r\n'],
  [['INFO', FAKE_REPLY_WORD], '*1\r\n:1\r\n'],
])('keeps a client in step when %j is answered %j', async (words, fakeReply) => {
  const { proxy, client, expectOthersServed } = await setUpFakeReply(fakeReply);
  await client.call(...words);
  expect(await client.call('ECHO', 'next')).toBe('next');
  await expectOthersServed();
  expect(errorsIn(proxy)).toEqual([]);
});

it('fails a read past replyBytes, and logs why', async () => {
  const { proxy, client, key, expectOthersServed } = await setUpLimitedProxy(fleet, {
    limits: { replyBytes: MIB },
  });
  await client.call('SET', key('large'), Buffer.alloc(2 * MIB));
  expect(await client.raw('GET', key('large'))).toMatch(/^-ERR .* limits.replyBytes/);
  expect(JSON.stringify(proxy.logs)).toContain('limits.replyBytes');
  await expectOthersServed();
});

it('does not use a node whose handshake reply nests past replyDepth, and logs why', async () => {
  const address = await openFakeReplyRelay(
    fleet.shards[0]!.nodes[0]!.address,
    `${'*1\r\n'.repeat(9)}:1\r\n`,
    'ROLE',
  );
  const { proxy, client, key, expectOthersServed } = await setUpLimitedProxy(fleet, {
    shards: [{ name: 'shard-0', address }, configFor(fleet).shards[1]],
    limits: { replyDepth: 8 },
    failover: { holdMs: 500 },
  });
  expect(await client.call('GET', key('any'))).toEqual(GIVEN_UP);
  await expect.poll(() => JSON.stringify(proxy.logs)).toContain('limits.replyDepth');
  await expectOthersServed(1);
});
