// A client that does not read, or whose master does not answer, is slowed and loses nothing.

import { expect, it } from 'vitest';
import type { Connection } from '../../support/connection.js';
import { testFleet } from '../../support/proxy.js';
import {
  clientField,
  KIB,
  MIB,
  closeReasonsIn,
  repeated,
  limitedProxiesOnSharedFleet,
  setUpLimitedProxy,
  settledValue,
} from './limited-proxy.js';

const setUp = limitedProxiesOnSharedFleet();
const LONG_WAITS = { failover: { holdMs: 120_000 }, backend: { timeoutMs: 120_000 } };

/** Reads the replies to `rounds` of some command and an INCR, which must count up from 1. */
async function expectRounds(client: Connection, rounds: number): Promise<void> {
  const counts = [];
  for (let n = 0; n < rounds; n++) {
    await client.nextFrame();
    counts.push(await client.next());
  }
  expect(counts).toEqual(counts.map((_, n) => n + 1));
}

it.each([
  ['small', 4 * KIB, 12_000],
  ['large', 256 * KIB, 400],
])(
  'forwards no more for a client with %s replies unread, and all once it reads',
  async (_, size, rounds) => {
    const { proxy, client, bystander, key, expectOthersServed } = await setUp();
    await client.call('SET', key('value'), Buffer.alloc(size));
    client.socket.pause().write(repeated(rounds, ['GET', key('value')], ['INCR', key('count')]));
    const forwarded = async () => Number(await bystander.call('GET', key('count')));
    await expect.poll(forwarded).toBeGreaterThan(0);
    expect(await settledValue(bystander, forwarded)).toBeLessThan(rounds);
    await expectOthersServed();
    client.socket.resume();
    await expectRounds(client, rounds);
    expect(closeReasonsIn(proxy)).toEqual([]);
  },
);

it('takes the whole of a pipeline from a client that reads only after writing it', async () => {
  const { client, key } = await setUp();
  const rounds = 8000;
  const pipeline = repeated(rounds, ['ECHO', Buffer.alloc(4 * KIB)], ['INCR', key('count')]);
  await new Promise((written) => client.socket.pause().write(pipeline, written));
  client.socket.resume();
  await expectRounds(client, rounds);
});

it('answers all of a stalled pipeline whose client has shut its sending side', async () => {
  const { client, key } = await setUp();
  await client.call('SET', key('value'), Buffer.alloc(64 * KIB));
  client.socket.pause();
  await new Promise<void>((ended) =>
    client.socket.end(repeated(500, ['GET', key('value')], ['INCR', key('count')]), ended),
  );
  client.socket.resume();
  await expectRounds(client, 500);
  await client.closed;
});

it.each([
  ['absent', 'kill', 'restart'],
  ['frozen', 'freeze', 'thaw'],
] as const)('stops reading from a sender whose master is %s', async (state, strike, mend) => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const { proxy, client, bystander, node, key, expectOthersServed } = await setUpLimitedProxy(
    fleet,
    LONG_WAITS,
  );
  await client.pipeline([
    ['CLIENT', 'SETNAME', 'sender'],
    ['GET', key('value')],
  ]);
  await node[strike]();
  if (state === 'absent')
    await expect.poll(async () => (await proxy.info()).get('shard0')).toContain('state=holding');
  const rounds = 800;
  client.socket.write(
    repeated(rounds, ['SET', key('value'), Buffer.alloc(64 * KIB)], ['INCR', key('count')]),
  );
  const readAhead = () => clientField(bystander, 'sender', 'qbuf');
  // While commands are held, the proxy reads 16 MiB further, so that it can see the client hang up.
  const heldReadAhead = state === 'absent' ? 16 * MIB : 0;
  await expect.poll(readAhead).toBeGreaterThan(heldReadAhead);
  expect(await settledValue(bystander, readAhead)).toBeLessThan(heldReadAhead + MIB);
  expect(client.socket.writableLength).toBeGreaterThan(0);
  await expectOthersServed(1);
  await node[mend]();
  await expectRounds(client, rounds);
});

it('slows senders further past half of totalBufferBytes, so that none has to be closed', async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const { proxy, bystander, node, key, expectOthersServed } = await setUpLimitedProxy(fleet, {
    ...LONG_WAITS,
    limits: { totalBufferBytes: 32 * MIB },
  });
  const senders = await Promise.all(Array.from({ length: 16 }, () => proxy.connect()));
  await expectOthersServed(0);
  node.freeze();
  for (const [n, sender] of senders.entries()) {
    await sender.call('CLIENT', 'SETNAME', `sender${n}`);
    sender.socket.write(
      repeated(20, ['SET', key('value'), Buffer.alloc(256 * KIB)], ['INCR', key(`count${n}`)]),
    );
    await settledValue(bystander, () => clientField(bystander, `sender${n}`, 'qbuf'));
  }
  await expectOthersServed(1);
  node.thaw();
  expect(closeReasonsIn(proxy)).toEqual([]);
  for (const sender of senders) await expectRounds(sender, 20);
});
