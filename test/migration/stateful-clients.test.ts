// Tests the state that a client has built up when a reshard starts or ends.

import { describe, expect, it } from 'vitest';
import { GROW, ReshardingProxies, SHRINK, SPLIT, throughout } from './resharding-proxies.js';
import { runLines } from '../support/command-lines.js';
import { ErrorReply, type Connection } from '../support/connection.js';
import { range } from '../support/keys.js';

const nothing = () => Promise.resolve();
const begin = (setup: ReshardingProxies) => setup.begin();
const finish = (setup: ReshardingProxies) => setup.finish();

const library = (name: string) => `#!lua name=${name}
redis.register_function('${name}', function(keys) return redis.call('INCR', keys[1] .. ':n') end)`;

/**
 * Each entry says what happens before a client's first step, and what happens between that step and
 * the next.
 */
const MOMENTS = [
  ['the start of a move', nothing, begin],
  ['the end of a move', begin, finish],
  ['a whole move', nothing, finish],
] as const;

describe.each(MOMENTS)('across %s', (_, before, between) => {
  it('an open transaction runs on the values of its keys, and an open WATCH fails', async () => {
    const setup = await ReshardingProxies.open();
    const [[client, watcher], key, watched] = [
      await setup.clients(),
      setup.movingKey(),
      setup.movingKey(),
    ];
    await runLines(client, `MSET ${key}:a 10 ${key}:b 20 ${watched} 30`);
    await before(setup);
    await runLines(client, 'MULTI', `INCR ${key}:a`);
    await runLines(watcher, `WATCH ${watched}`);
    await between(setup);
    expect(await runLines(client, `INCR ${key}:b`, 'EXEC')).toEqual(['QUEUED', [11, 21]]);
    const attempt = ['MULTI', `INCR ${watched}`, 'EXEC'];
    expect(await runLines(watcher, ...attempt)).toEqual(['OK', 'QUEUED', null]);
    expect((await runLines(watcher, `WATCH ${watched}`, ...attempt)).at(-1)).toEqual([31]);
  });

  it('blocked commands stay blocked, and are served at the new home', async () => {
    const setup = await ReshardingProxies.open();
    const [writer] = await setup.clients();
    const [list, from, stream, group] = range(4).map(() => setup.movingKey());
    await runLines(
      writer,
      `RPUSH ${from}:to old`,
      `XADD ${stream} 1-1 f old`,
      `XGROUP CREATE ${group} team $ MKSTREAM`,
    );
    await before(setup);
    const replies = [
      `BLPOP ${list} 0`,
      `BLMOVE ${from} ${from}:to LEFT RIGHT 1000`,
      `XREAD BLOCK 0 STREAMS ${stream} $`,
      `XREADGROUP GROUP team me BLOCK 0 STREAMS ${group} >`,
    ].map(async (line) => (await runLines(await setup.proxies[1].connect(), line))[0]);
    await setup.blocked(4);
    await between(setup);
    await runLines(
      writer,
      `RPUSH ${list} new`,
      `RPUSH ${from} new`,
      `XADD ${stream} 2-1 f new`,
      `XADD ${group} 2-1 f new`,
    );
    const entries = [['2-1', ['f', 'new']]];
    expect(await Promise.all(replies)).toEqual([
      [list, 'new'],
      'new',
      [[stream, entries]],
      [[group, entries]],
    ]);
    expect(await runLines(writer, `LRANGE ${from}:to 0 -1`)).toEqual([['old', 'new']]);
  });

  it('a WAIT stays blocked, though its shard leaves', async () => {
    const setup = await ReshardingProxies.open(SHRINK);
    const [client, other] = await Promise.all(range(2).map(() => setup.proxies[0].connect()));
    await before(setup);
    const [id] = await runLines(client!, 'CLIENT ID', `SET ${setup.movingKey()} 1`);
    const reply = client!.call('WAIT', 1, 0);
    await setup.blocked(1);
    await between(setup);
    await setup.blocked(1);
    expect(await runLines(other!, `CLIENT UNBLOCK ${id}`)).toEqual([1]);
    expect(await reply).toBe(0);
  });

  it('a cached key is invalidated by the time that it has changed', async () => {
    const setup = await ReshardingProxies.open();
    const [[client, writer], key] = [await setup.clients(), setup.movingKey()];
    await runLines(writer, `SET ${key} old`);
    await before(setup);
    expect((await runLines(client, 'HELLO 3', 'CLIENT TRACKING ON', `GET ${key}`)).at(-1)).toBe(
      'old',
    );
    await between(setup);
    await runLines(writer, `SET ${key} new`);
    expect([
      ['invalidate', null],
      ['invalidate', [key]],
    ]).toContainEqual(await client.next());

    let reply = await client.call('GET', key);
    while (Array.isArray(reply)) reply = await client.next();
    expect(reply).toBe('new');
    await runLines(writer, `SET ${key} newer`);
    expect([
      ['invalidate', null],
      ['invalidate', [key]],
    ]).toContainEqual(await client.next());
  });

  it('a broadcast tracker hears of changes on the new shard', async () => {
    const setup = await ReshardingProxies.open();
    const [[client, writer], key] = [await setup.clients(), `user:${setup.movingKey()}`];
    await before(setup);
    await runLines(client, 'HELLO 3', 'CLIENT TRACKING ON BCAST PREFIX user:');
    await between(setup);
    await runLines(writer, `SET ${key} new`);
    let push = await client.next();
    while ((push as unknown[])[1] === null) push = await client.next();
    expect(push).toEqual(['invalidate', [key]]);
  });

  it('SCAN and HSCAN miss nothing, also through the other proxy', async () => {
    const setup = await ReshardingProxies.open();
    const [[one, other], hash] = [await setup.clients(), setup.movingKey()];
    const names = range(600).map((n) => `name:${n}`);
    const pairs = names.flatMap((name) => [name, name]);
    await one.pipeline([
      ['MSET', ...pairs],
      ['HSET', hash, ...pairs],
    ]);
    await before(setup);
    const scans = [['SCAN'], ['HSCAN', hash]].map((words) => ({
      words,
      cursor: '0',
      seen: new Set<string>(),
    }));
    const step = async (client: Connection, scan: (typeof scans)[number]) => {
      const reply = await client.call(...scan.words, scan.cursor, 'MATCH', 'name:*', 'COUNT', 200);
      const [cursor, page] = reply as [string, string[]];
      scan.cursor = cursor;
      for (const name of page) scan.seen.add(name);
    };
    for (const scan of scans) await step(one, scan);
    await between(setup);
    for (const scan of scans) {
      while (scan.cursor !== '0') await step(other, scan);
      expect(scan.seen).toEqual(new Set(names));
    }
  });
});

it('aborts an open transaction whose keys the move separates, and runs none of it', async () => {
  const setup = await ReshardingProxies.open(SPLIT);
  const [client] = await setup.clients();
  const [a, b] = [1, 2].map((node) =>
    range(50)
      .map((n) => `key:${n}`)
      .find((key) => setup.to.nodeOf(key) === node),
  );
  await runLines(client, 'MULTI', `SET ${a} 1`, `SET ${b} 1`);
  await setup.finish();
  const [outcome, count] = await runLines(client, 'EXEC', `EXISTS ${a} ${b}`);
  expect((outcome as ErrorReply).message).toContain('CROSSSLOT');
  expect(count).toBe(0);
});

describe('during a move', () => {
  it('WATCH ignores the moving of its key, and sees a write through the other proxy', async () => {
    const setup = await ReshardingProxies.open();
    const [[client, other], calm, busy] = [
      await setup.clients(),
      setup.movingKey(),
      setup.movingKey(),
    ];
    await runLines(client, `MSET ${calm} 1 ${busy} 1`);
    await setup.begin();
    for (const [key, verb, outcome] of [
      [calm, 'GET', [2]],
      [busy, 'INCR', null],
    ] as const) {
      await runLines(client, `WATCH ${key}`);
      await runLines(other, `${verb} ${key}`);
      expect((await runLines(client, 'MULTI', `INCR ${key}`, 'EXEC')).at(-1)).toEqual(outcome);
    }
  });

  it('a script finds its declared keys, and those that it names with their tag', async () => {
    const setup = await ReshardingProxies.open();
    const [one, other] = await setup.clients();
    const [a, b, c] = range(3).map(() => setup.movingKey()) as [string, string, string];
    await runLines(one, `MSET ${a} declared ${b}:7 built ${c}:7 queued`);
    await setup.begin();
    const built = "return redis.call('GET', KEYS[1] .. ':' .. ARGV[1])";
    expect(await other.call('EVAL', "return redis.call('GET', KEYS[1])", 1, a)).toBe('declared');
    expect(await other.call('EVAL_RO', built, 1, b, 7)).toBe('built');
    expect((await other.pipeline([['MULTI'], ['EVAL', built, 1, c, 7], ['EXEC']])).at(-1)).toEqual([
      'queued',
    ]);
  });

  it.each(['FLUSHALL', 'FLUSHDB ASYNC'])(
    '%s removes the keys that have moved and those that have not',
    async (flush) => {
      const setup = await ReshardingProxies.open();
      const [one, other] = await setup.clients();
      const keys = range(2000).map((n) => `key:${n}`);
      await one.call('MSET', ...keys.flatMap((key) => [key, 1]));
      await setup.begin();
      const reading = other.pipeline(keys.map((key) => ['GET', key]));
      await one.call('MGET', ...keys.slice(0, 100));
      expect(await runLines(one, flush, 'SET later 1')).toEqual(['OK', 'OK']);
      expect((await reading).filter((it) => it instanceof ErrorReply)).toEqual([]);
      await setup.finish();
      expect(await other.call('KEYS', '*')).toEqual(['later']);
    },
  );

  it('SWAPDB is refused, and so are KEYS and the flushes inside MULTI', async () => {
    const setup = await ReshardingProxies.open();
    const [[client], key] = [await setup.clients(), setup.movingKey()];
    await runLines(client, `SET ${key} kept`);
    await setup.begin();
    expect(await client.call('SWAPDB', 0, 1)).toBeInstanceOf(ErrorReply);
    for (const line of ['KEYS *', 'FLUSHDB', 'FLUSHALL', 'SWAPDB 0 1']) {
      expect((await runLines(client, 'MULTI', line, 'EXEC')).at(-1)).toBeInstanceOf(ErrorReply);
    }
    expect(await client.call('GET', key)).toBe('kept');
  });
});

it.each([
  ['during a move', begin],
  ['after a move', finish],
])('%s, EVALSHA runs a script that was loaded through the other proxy', async (_, move) => {
  const setup = await ReshardingProxies.open(GROW);
  const [[one, other], key] = [await setup.clients(), setup.movingKey()];
  const sha = await one.call('SCRIPT', 'LOAD', "return redis.call('GET', KEYS[1] .. ':built')");
  await runLines(one, `SET ${key}:built value`);
  await move(setup);
  expect(await runLines(other, `EVALSHA ${sha} 1 ${key}`)).toEqual(['value']);
});

it('calls a function all through a move, on a shard that never had it', async () => {
  const setup = await ReshardingProxies.open();
  const [[one, other], key] = [await setup.clients(), setup.movingKey()];
  await one.call('FUNCTION', 'LOAD', library('count'));
  await throughout(
    () => setup.finish(),
    [async (round) => expect(await other.call('FCALL', 'count', 1, key)).toBe(round + 1)],
  );
});

it('keeps a function that is loaded during the move, and not one that is deleted', async () => {
  const setup = await ReshardingProxies.open(SPLIT);
  const [[one, other], key] = [await setup.clients(), setup.movingKey()];
  await setup.begin();
  for (const name of ['kept', 'gone'])
    expect(await one.call('FUNCTION', 'LOAD', library(name))).toBe(name);
  expect(await runLines(other, 'FUNCTION DELETE gone', `FCALL kept 1 ${key}`)).toEqual(['OK', 1]);
  await setup.finish();
  expect(await runLines(other, `FCALL kept 1 ${key}`, `FCALL gone 1 ${key}`)).toEqual([
    2,
    expect.any(ErrorReply),
  ]);
});
