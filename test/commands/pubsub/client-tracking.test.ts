// Tests client-side caching while every master stays up.

import { expect, it } from 'vitest';
import { frames, rawReplies, replies, send } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis, SHARDS } from '../../support/proxy-and-redis.js';

const setup = new ProxyAndRedis();
const TRACKING = / flags=\w*t/;

async function tracker(options = ''): Promise<Connection> {
  const client = await setup.client(3);
  expect(await rawReplies(client, [`CLIENT TRACKING ON ${options}`.trim()])).toEqual(['+OK\r\n']);
  return client;
}

async function write(...keys: string[]): Promise<void> {
  await rawReplies(
    await setup.client(),
    keys.map((key) => `INCR ${key}`),
  );
}

it('invalidates what was read on any shard, with the same bytes as Redis', async () => {
  const keys = SHARDS.map((shard) => setup.tagOn(shard));
  await setup.expectSameOutcome(3, async (client, other) => {
    const seen = await rawReplies(client, ['CLIENT TRACKING ON', `MGET ${keys.join(' ')}`]);
    for (const key of keys) {
      await rawReplies(other, [`INCR ${key}:unread`, `INCR ${key}`, `INCR ${key}`]);
      seen.push(...(await frames(client, 1)));
    }
    return [...seen, ...(await rawReplies(client, ['PING']))];
  });
});

it('validates options and reports them as Redis does', async () => {
  const lines = [
    ...['TRACKINGINFO', 'GETREDIR', 'CACHING YES', 'TRACKING MAYBE', 'TRACKING ON PREFIX a'],
    ...['TRACKING ON OPTIN OPTOUT', 'TRACKING ON BCAST OPTIN', 'TRACKING ON OPTIN', 'CACHING NO'],
    ...['TRACKINGINFO', 'GETREDIR', 'TRACKING ON OPTOUT', 'TRACKING ON BCAST'],
    ...['TRACKING OFF', 'TRACKING ON BCAST PREFIX ab NOLOOP', 'TRACKINGINFO', 'CACHING YES'],
    ...['TRACKING ON BCAST PREFIX a', 'TRACKING OFF', 'TRACKINGINFO'],
  ];
  await setup.expectSameOutcome(3, (client) =>
    rawReplies(
      client,
      lines.map((it) => `CLIENT ${it}`),
    ),
  );
});

it('broadcasts changes under a prefix from every shard, with nothing read', async () => {
  const client = await tracker('BCAST PREFIX user:');
  for (const shard of SHARDS) {
    const key = setup.tagOn(shard);
    await write(`order:${key}`, `user:${key}`);
    expect(await client.next()).toEqual(['invalidate', [`user:${key}`]]);
  }
});

it.each([
  ['OPTIN', 'YES', 'marked'],
  ['OPTOUT', 'NO', 'plain'],
])('under %s, applies CLIENT CACHING %s to the next command alone', async (mode, answer, kept) => {
  const [client, tag] = [await tracker(mode), setup.tagOn(1)];
  await rawReplies(client, [`CLIENT CACHING ${answer}`, `GET ${tag}marked`, `GET ${tag}plain`]);
  await write(`${tag}marked`, `${tag}plain`);
  send(client, `EXISTS ${tag}`);
  expect(await replies(client, 2)).toEqual(
    expect.arrayContaining([['invalidate', [tag + kept]], 0]),
  );
  expect(await client.call('EXISTS', tag)).toBe(0);
});

it('applies CLIENT CACHING to a whole transaction, and to every part of a split read', async () => {
  const [client, a, b] = [await tracker('OPTIN'), setup.tagOn(1), setup.tagOn(2)];
  for (const lines of [['MULTI', `GET ${a}`, `GET ${a}:2`, 'EXEC'], [`MGET ${b} ${a}:2`]]) {
    await rawReplies(client, ['CLIENT CACHING YES', ...lines]);
    await write(`${a}:2`);
    expect(await client.next()).toEqual(['invalidate', [`${a}:2`]]);
  }
  await write(b);
  expect(await client.next()).toEqual(['invalidate', [b]]);
});

it("under NOLOOP, says nothing of the client's own writes", async () => {
  const [client, key] = [await tracker('NOLOOP'), setup.tagOn(0)];
  send(client, `GET ${key}:own`, `INCR ${key}:own`, `GET ${key}`);
  expect(await replies(client, 3)).toEqual([null, 1, null]);
  await write(key);
  expect(await client.next()).toEqual(['invalidate', [key]]);
});

it('invalidates for a client that is blocked', async () => {
  const [client, key] = [await tracker(), setup.tagOn(0)];
  await client.call('GET', key);
  send(client, `BLPOP ${key}:list 0`);
  await setup.blocked(1);
  await write(key);
  expect(await client.next()).toEqual(['invalidate', [key]]);
});

it.each(['CLIENT TRACKING OFF', 'RESET', 'QUIT'])('closes its links after %s', async (line) => {
  await expect.poll(() => setup.links(TRACKING)).toEqual([]);
  const client = await tracker('BCAST');
  await expect.poll(() => setup.links(TRACKING)).toHaveLength(SHARDS.length);
  await rawReplies(client, [line]);
  await expect.poll(() => setup.links(TRACKING)).toEqual([]);
});

it('tells no other client, nor one that has turned tracking off', async () => {
  const [client, former, other] = [await tracker(), await tracker(), await setup.client(3)];
  const key = setup.tagOn(0);
  for (const it of [client, former, other]) await it.call('GET', key);
  await former.call('CLIENT', 'TRACKING', 'OFF');
  await write(key);
  expect(await client.next()).toEqual(['invalidate', [key]]);
  for (const it of [former, other]) expect(await it.call('GET', key)).toBe('1');
});

it.each([
  ['a read', (key: string, slow: string) => [`GET ${slow}`, `GET ${key}`]],
  ['a split read', (key: string, slow: string) => [`MGET ${slow} ${key}`]],
])('never lets an invalidation overtake %s that it outdates', async (_, linesFor) => {
  const [client, key, slow] = [await tracker(), setup.tagOn(0), setup.tagOn(1)];
  await rawReplies(client, [`GET ${slow}`, `EXISTS ${key}:other`]);
  const lines = linesFor(key, slow);
  setup.masters[1]!.freeze();
  try {
    send(client, ...lines);
    await expect
      .poll(() => setup.links(/ flags=t .* cmd=m?get /, [setup.masters[0]!]))
      .not.toEqual([]);
    await write(key);
  } finally {
    setup.masters[1]!.thaw();
  }
  expect((await replies(client, lines.length + 1)).at(-1)).toEqual(['invalidate', [key]]);
});

it('drops the whole cache on FLUSHALL, and when a master drops the link', async () => {
  const [client, key] = [await tracker(), setup.tagOn(0)];
  await client.call('GET', key);
  await setup.masters[0]!.call('FLUSHALL');
  expect(await client.next()).toEqual(['invalidate', null]);
  await setup.masters[0]!.call('CLIENT', 'KILL', 'TYPE', 'normal');
  expect(await client.next()).toEqual(['invalidate', null]);
});

it('applies CLIENT CACHING to a script that the link has yet to load', async () => {
  const key = setup.tagOn(0);
  await setup.expectSameOutcome(3, async (client, other) => {
    const sha = await other.call('SCRIPT', 'LOAD', "return redis.call('get', KEYS[1])");
    await rawReplies(client, [
      'CLIENT TRACKING ON OPTIN',
      'CLIENT CACHING YES',
      `EVALSHA_RO ${sha} 1 ${key}`,
    ]);
    await rawReplies(client, ['CLIENT CACHING YES', `GET ${key}:last`]);
    await rawReplies(other, [`INCR ${key}`, `INCR ${key}:last`]);
    return frames(client, 1);
  });
});
