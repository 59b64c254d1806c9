// Tests pub/sub while every master stays up.

import { describe, expect, it } from 'vitest';
import { frames, PROTOCOLS, rawReplies, replies, send } from '../../support/command-lines.js';
import { ProxyAndRedis, SHARDS } from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();
const SUBSCRIBED = / [ps]?sub=[1-9]/;
const PUBLISHER = "redis.call('publish',ARGV[1],ARGV[2])";

let names = 0;
const unusedName = () => `name${names++}.`;

describe.each(PROTOCOLS)('in RESP%i', (protocol) => {
  it.each([
    ['SUBSCRIBE', 'UNSUBSCRIBE', 'PUBLISH'],
    ['PSUBSCRIBE', 'PUNSUBSCRIBE', 'PUBLISH'],
    ['SSUBSCRIBE', 'SUNSUBSCRIBE', 'SPUBLISH'],
  ])('%s, its messages and %s give the same bytes as Redis', async (join, leave, publish) => {
    const [a, b] = [setup.tagOn(1), setup.tagOn(2)];
    await setup.expectSameOutcome(protocol, async (client, other) => {
      send(client, leave, `${join} ${a} ${b} ${a}`);
      const seen = await frames(client, 4);
      for (const channel of [a, b]) {
        seen.push(...(await rawReplies(other, [`${publish} ${channel} two\r\nlinés`])));
        seen.push(...(await frames(client, 1)));
      }
      send(client, `${leave} absent ${a}`, leave, `GET ${a}`);
      return [seen, await frames(client, 4), await rawReplies(other, [`${publish} ${a} late`])];
    });
  });

  it('a subscriber may send what Redis allows, and RESET frees it', async () => {
    const name = unusedName();
    await setup.expectSameOutcome(protocol, async (client, other) => [
      await rawReplies(client, [
        ...[`SUBSCRIBE ${name}`, `PSUBSCRIBE ${name}*`, `SSUBSCRIBE ${name}`],
        ...['PING', 'PING text', 'PING a b', 'GET key', 'GET', 'CLIENT GETNAME', 'NONSENSE'],
        ...['MULTI', 'DISCARD', 'EXEC', 'SELECT 0', 'SUBSCRIBE', 'RESET', 'PING', 'GET key'],
      ]),
      await rawReplies(other, [`PUBLISH ${name} a`, `SPUBLISH ${name} a`]),
    ]);
  });

  it('SUBSCRIBE in a transaction gives the same bytes as Redis', async () => {
    const name = unusedName();
    await setup.expectSameOutcome(protocol, async (client, other) => [
      await rawReplies(client, ['MULTI', `SUBSCRIBE ${name}`, 'EXEC']),
      await rawReplies(other, [`PUBLISH ${name} a`]),
      await frames(client, 1),
    ]);
  });
});

it('gives a RESP3 client its own message where Redis does', async () => {
  const name = unusedName();
  await setup.expectSameOutcome(3, async (client) => {
    await rawReplies(client, [`SUBSCRIBE ${name}`]);
    send(client, `PUBLISH ${name} a`);
    return (await frames(client, 2)).sort();
  });
});

it('counts subscribers as Redis does', async () => {
  const name = unusedName();
  await expect.poll(() => setup.links(SUBSCRIBED)).toEqual([]);
  await setup.expectSameOutcome(2, async (client, other) => {
    const third = await setup.client(3, { host: '127.0.0.1', port: client.socket.remotePort! });
    for (const subscriber of [client, third]) {
      await rawReplies(subscriber, [`SUBSCRIBE ${name}a`, `SSUBSCRIBE ${name}a`]);
      await rawReplies(subscriber, [`PSUBSCRIBE ${name}*`, `PSUBSCRIBE ${name}[^a]`]);
    }
    return rawReplies(other, [
      ...[`PUBLISH ${name}a x`, `PUBLISH ${name}b x`, `SPUBLISH ${name}a x`, 'PUBLISH nobody x'],
      ...[`PUBSUB NUMSUB ${name}a nobody`, `PUBSUB SHARDNUMSUB ${name}a nobody`, 'PUBSUB NUMSUB'],
      ...['PUBSUB NUMPAT', `PUBSUB CHANNELS ${name}*`, `PUBSUB SHARDCHANNELS ${name}*`],
      ...['MULTI', `PUBLISH ${name}a x`, `SPUBLISH ${name}a x`, 'EXEC'],
    ]);
  });
});

it('delivers each message once and in order, also through another proxy', async () => {
  const [name, second] = [unusedName(), await testProxy(setup.fleet)];
  const subscribers = [await setup.client(2), await setup.client(3, second.address)];
  for (const subscriber of subscribers) await subscriber.call('SUBSCRIBE', name);
  const texts = Array.from({ length: 1000 }, (_, n) => `${n}`);
  await rawReplies(
    await setup.client(),
    texts.map((text) => `PUBLISH ${name} ${text}`),
  );
  for (const subscriber of subscribers) {
    expect(await replies(subscriber, 1000)).toEqual(texts.map((text) => ['message', name, text]));
    expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', name, 0]);
  }
});

it('delivers messages from scripts and transactions on every shard', async () => {
  const [name, subscriber, client] = [unusedName(), await setup.client(), await setup.client()];
  await subscriber.call('SUBSCRIBE', name);
  for (const key of SHARDS.map((shard) => setup.tagOn(shard))) {
    await client.call('EVAL', PUBLISHER, 1, key, name, 'script');
    expect(await subscriber.next()).toEqual(['message', name, 'script']);
    await rawReplies(client, ['MULTI', `PUBLISH ${name} transaction`, `INCR ${key}`, 'EXEC']);
    expect(await subscriber.next()).toEqual(['message', name, 'transaction']);
  }
  expect(await subscriber.call('UNSUBSCRIBE')).toEqual(['unsubscribe', name, 0]);
});

it('delivers keyspace notifications from every shard', async () => {
  const [subscriber, client] = [await setup.client(), await setup.client()];
  const channel = '__keyevent@0__:sadd';
  await subscriber.call('SUBSCRIBE', channel);
  for (const shard of SHARDS) {
    const key = setup.tagOn(shard);
    await setup.masters[shard]!.call('CONFIG', 'SET', 'notify-keyspace-events', 'Es');
    await client.call('SADD', key, 'a');
    expect(await subscriber.next()).toEqual(['message', channel, key]);
  }
});

it('confirms a subscription ahead of its first message, on a busy channel', async () => {
  const [name, subscriber, client] = [unusedName(), await setup.client(), await setup.client()];
  let isDone = false;
  const publishing = (async () => {
    while (!isDone) await rawReplies(client, Array<string>(10).fill(`PUBLISH ${name} x`));
  })();
  for (let n = 0; n < 50; n++) {
    expect(await subscriber.call('SUBSCRIBE', name)).toEqual(['subscribe', name, 1]);
    send(subscriber, 'UNSUBSCRIBE');
    while (String(await subscriber.next()).startsWith('message'));
    expect(await subscriber.call('PING')).toBe('PONG');
  }
  isDone = true;
  await publishing;
});

it('serves many subscribers on one link to each master, and unsubscribes when they leave', async () => {
  const name = unusedName();
  const subscribers = await Promise.all(Array.from({ length: 200 }, () => setup.client()));
  await Promise.all(
    subscribers.map((it, n) => rawReplies(it, [`SUBSCRIBE ${name}`, `SUBSCRIBE ${name}${n}`])),
  );
  expect(await setup.links(SUBSCRIBED)).toHaveLength(SHARDS.length);
  expect(await (await setup.client()).call('PUBLISH', name, 'a')).toBe(200);
  for (const it of subscribers) expect(await it.next()).toEqual(['message', name, 'a']);
  for (const it of subscribers) it.close();
  await expect.poll(() => setup.links(SUBSCRIBED)).toEqual([]);
});

it('subscribes again when a master drops the link', async () => {
  const [name, subscriber, client] = [unusedName(), await setup.client(), await setup.client()];
  await subscriber.call('SUBSCRIBE', name);
  await setup.masters[0]!.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await expect.poll(() => client.call('PUBLISH', name, 'a')).toBe(1);
  expect(await subscriber.next()).toEqual(['message', name, 'a']);
});

it('cuts off a subscriber that does not read, says why, and keeps the others', async () => {
  const name = unusedName();
  const proxy = await testProxy(setup.fleet, { limits: { subscriberBytes: 1024 * 1024 } });
  const [slow, quick, client] = [
    await proxy.connect(),
    await proxy.connect(),
    await proxy.connect(),
  ];
  for (const subscriber of [slow, quick]) await subscriber.call('SUBSCRIBE', name);
  slow.socket.pause();
  const closings = () => proxy.logs.filter(({ msg }) => msg === 'closing a client');
  const text = 'x'.repeat(100_000);
  for (let n = 0; n < 1000 && closings().length === 0; n++) {
    await client.call('PUBLISH', name, text);
    await quick.nextFrame();
  }
  expect(closings()).toMatchObject([{ reason: expect.stringContaining('behind on its messages') }]);
  slow.socket.resume();
  await slow.closed;
  expect(await client.call('PUBLISH', name, 'a')).toBe(1);
  expect(await quick.next()).toEqual(['message', name, 'a']);
});
