// Tests pub/sub and client tracking on a Redis Cluster, also while its slots move.

import { describe, expect, it, onTestFinished } from 'vitest';
import type { LocalNode } from '../../../src/operations/local-fleet/cluster.js';
import type { Reply } from '../../../src/resp/decode.js';
import { sharedCluster } from '../../support/cluster.js';
import type { Connection } from '../../support/connection.js';
import { range } from '../../support/keys.js';

const shared = sharedCluster();

const take = (client: Connection, count: number): Promise<Reply[]> =>
  Promise.all(range(count).map(() => client.next()));

async function pair() {
  const proxy = await shared.proxy();
  return [await proxy.connect(), await proxy.connect(), proxy] as const;
}

const subscribersAt = async (node: LocalNode, channel: string): Promise<unknown> =>
  ((await node.call('PUBSUB', 'SHARDNUMSUB', channel)) as unknown[])[1];

describe('channels', () => {
  it('delivers each message once and in order, equal ones too', async () => {
    const [subscriber, publisher] = await pair();
    await subscriber.call('SUBSCRIBE', 'news');
    const texts = [...range(300).map((n) => String(n % 3).repeat(n % 2 ? 1 : 200)), 'end'];
    const counts = await publisher.pipeline(texts.map((text) => ['PUBLISH', 'news', text]));
    expect(new Set(counts)).toEqual(new Set([1]));
    expect(await take(subscriber, texts.length)).toEqual(
      texts.map((it) => ['message', 'news', it]),
    );
    expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', 'news', 0]);
  });

  it('delivers once what is published on any node, by name and by pattern', async () => {
    const [subscriber] = await pair();
    await subscriber.pipeline([
      ['SUBSCRIBE', 'any'],
      ['PSUBSCRIBE', 'an?'],
    ]);
    for (const [n, node] of [...shared.cluster.nodes, ...shared.cluster.nodes].entries()) {
      await node.call('PUBLISH', 'any', n);
      expect(await take(subscriber, 2)).toEqual([
        ['message', 'any', String(n)],
        ['pmessage', 'an?', 'any', String(n)],
      ]);
    }
  });

  it('loses and repeats no message when the subscriber link to one master is cut', async () => {
    const [subscriber, publisher] = await pair();
    await subscriber.call('SUBSCRIBE', 'cut');
    for (const node of shared.cluster.nodes) {
      const texts = range(200).map((n) => `${node.address.port} ${n}`);
      const sent = publisher.pipeline(texts.map((text) => ['PUBLISH', 'cut', text]));
      await node.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await sent;
      expect(await take(subscriber, texts.length)).toEqual(
        texts.map((it) => ['message', 'cut', it]),
      );
      await expect.poll(() => node.call('PUBSUB', 'NUMSUB', 'cut')).toEqual(['cut', 1]);
    }
    expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', 'cut', 0]);
  });

  it('does not announce a write before it has followed its redirect', async () => {
    const [[subscriber, publisher], { a, begin, number, to }] = await Promise.all([
      pair(),
      shared.slot(),
    ]);
    await subscriber.call('SUBSCRIBE', 'written');
    await begin();
    const keys = range(50).map((n) => a + n);
    const sent = publisher.pipeline([
      ...keys.map((key) => ['SET', key, 1]),
      ['PUBLISH', 'written', ''],
    ]);
    await subscriber.next();
    expect(await to.call('CLUSTER', 'COUNTKEYSINSLOT', number)).toBe(keys.length);
    await sent;
  });

  it('delivers equal keyspace events of different nodes', async () => {
    const [subscriber, writer] = await pair();
    const notify = async (events: string): Promise<void> => {
      for (const node of shared.cluster.nodes)
        await node.call('CONFIG', 'SET', 'notify-keyspace-events', events);
    };
    await notify('E$');
    onTestFinished(() => notify(''));
    const { a, move } = await shared.slot();
    await subscriber.call('SUBSCRIBE', '__keyevent@0__:set');
    await writer.call('SET', a, 1);
    await move();
    await writer.call('SET', a, 2);
    expect(await take(subscriber, 2)).toEqual(
      range(2).map(() => ['message', '__keyevent@0__:set', a]),
    );
    expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', '__keyevent@0__:set', 0]);
  });
});

describe('shard channels', () => {
  it('follow their slot there and back without the client noticing', async () => {
    const [[subscriber, publisher], { a, from, to, begin, finish, move }] = await Promise.all([
      pair(),
      shared.slot(),
    ]);
    async function expectDelivery(home: LocalNode, text: string) {
      await expect.poll(() => subscribersAt(home, a)).toBe(1);
      expect(await publisher.call('SPUBLISH', a, text)).toBe(1);
      expect(await subscriber.next()).toEqual(['smessage', a, text]);
    }
    await subscriber.call('SSUBSCRIBE', a);
    await begin();
    await expectDelivery(from, 'half moved');
    await finish();
    await expectDelivery(to, 'moved');
    await move(from);
    await expectDelivery(from, 'back');
  });

  it('can be joined and left just after their slot has moved', async () => {
    const [[subscriber, publisher], { a, from, to, move }] = await Promise.all([
      pair(),
      shared.slot(),
    ]);
    // This opens the proxy's subscriber links.
    await subscriber.call('SUBSCRIBE', 'other');
    await move();
    expect(await subscriber.call('SSUBSCRIBE', a)).toEqual(['ssubscribe', a, 1]);
    expect(await subscribersAt(to, a)).toBe(1);
    await move(from);
    expect(await subscriber.call('SUNSUBSCRIBE', a)).toEqual(['sunsubscribe', a, 0]);
    await expect.poll(() => publisher.call('PUBSUB', 'SHARDNUMSUB', a)).toEqual([a, 0]);
  });

  it('can be left and joined again in one pipeline', async () => {
    const [[subscriber, publisher], { a }] = await Promise.all([pair(), shared.slot()]);
    const verbs = range(21).map((n) => (n % 2 === 0 ? 'ssubscribe' : 'sunsubscribe'));
    expect(await subscriber.pipeline(verbs.map((verb) => [verb, a]))).toEqual(
      verbs.map((verb, n) => [verb, a, 1 - (n % 2)]),
    );
    expect(await publisher.call('SPUBLISH', a, 'x')).toBe(1);
    expect(await subscriber.next()).toEqual(['smessage', a, 'x']);
  });

  it('are counted and listed over all slots', async () => {
    const [subscriber, asker, proxy] = await pair();
    const names = range(8).map((n) => `counted:${n}`);
    await subscriber.call('SSUBSCRIBE', ...names);
    await take(subscriber, names.length - 1);
    await (await proxy.connect()).call('SSUBSCRIBE', names[0]!);
    expect(await asker.call('PUBSUB', 'SHARDNUMSUB', ...names, 'none')).toEqual([
      ...names.flatMap((name, n) => [name, n === 0 ? 2 : 1]),
      'none',
      0,
    ]);
    expect(((await asker.call('PUBSUB', 'SHARDCHANNELS', 'counted:*')) as string[]).sort()).toEqual(
      names,
    );
    expect(await asker.call('SPUBLISH', names[0]!, 'x')).toBe(2);
  });
});

describe('client tracking', () => {
  async function tracked(...options: string[]) {
    const [reader, writer] = await pair();
    await reader.pipeline([
      ['HELLO', 3],
      ['CLIENT', 'TRACKING', 'ON', ...options],
    ]);
    return [reader, writer] as const;
  }

  it('invalidates a key that changes, and one that leaves its node', async () => {
    const [[reader, writer], { a, moveHalfway }] = await Promise.all([tracked(), shared.slot()]);
    await reader.call('GET', a);
    await writer.call('SET', a, 1);
    expect(await reader.next()).toEqual(['invalidate', [a]]);
    expect(await reader.call('GET', a)).toBe('1');
    await moveHalfway(a);
    expect(await reader.next()).toEqual(['invalidate', [a]]);
  });

  it('flushes the cache after a read from the importing node', async () => {
    const [[reader, writer], { a, moveHalfway }] = await Promise.all([tracked(), shared.slot()]);
    await writer.call('SET', a, 1);
    await moveHalfway(a);
    expect(await reader.call('GET', a)).toBe('1');
    expect(await reader.next()).toEqual(['invalidate', null]);
  });

  it('flushes the cache when a slot changes owner', async () => {
    const [[reader], { a, move }] = await Promise.all([tracked(), shared.slot()]);
    expect(await reader.call('GET', a)).toBeNull();
    await move();
    expect(await reader.next()).toEqual(['invalidate', null]);
  });
});
