// A script or function that was loaded through the proxy runs on any shard.

import { beforeEach, describe, expect, it } from 'vitest';
import { ScriptCache } from '../../../src/commands/services/script-cache.js';
import { rawReplies } from '../../support/command-lines.js';
import { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';
import { shaOf } from '../../fuzz/command-sequences.js';

const setup = new ProxyAndRedis(['busy-reply-threshold 20']);
const SCRIPT = `return redis.call('INCR', KEYS[1])`;
const SHA = shaOf(SCRIPT);
const LIBRARY = `#!lua name=lib
redis.register_function('bump', function(keys) ${SCRIPT.replace('KEYS', 'keys')} end)
redis.register_function('spin', function() while true do end end)`;

beforeEach(async () => {
  for (const address of [setup.proxy.address, setup.redis.address]) {
    const connection = await Connection.open(address);
    await rawReplies(connection, ['SCRIPT FLUSH', 'FUNCTION FLUSH']);
    connection.close();
  }
});

describe('EVALSHA', () => {
  it.each([
    ['alone', 'EVALSHA # 1 @'],
    ['in capitals', `EVALSHA ${SHA.toUpperCase()} 1 @`],
    ['in a transaction', 'MULTI; EVALSHA # 1 @; EXEC'],
    ['after WATCH', 'WATCH @; MULTI; EVALSHA # 1 @; EXEC'],
    ['in another database', 'SELECT 1; EVALSHA # 1 @'],
  ])('finds a script that EVAL ran on another shard, %s', async (_, script) => {
    const { expectSame } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    const lines = `${script}; GET @`.replaceAll('@', b).replace('#', SHA).split('; ');
    expect((await expectSame([['EVAL', SCRIPT, 1, a], ...lines])).at(-1)).toBe('$1\r\n1\r\n');
  });

  it('finds a script again after a node has forgotten it and a client has reloaded it', async () => {
    const { client } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    await rawReplies(client, [['EVAL', SCRIPT, 1, a], `EVALSHA ${SHA} 1 ${b}`]);
    await setup.askMasters('SCRIPT', 'FLUSH');
    await client.call('SCRIPT', 'LOAD', SCRIPT);
    expect(await client.call('EVALSHA', SHA, 1, b)).toBe(2);
  });

  it('gives NOSCRIPT for a script that is unknown or does not compile', async () => {
    const { expectSame } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    const sha = shaOf('(');
    await expectSame([`EVALSHA ${SHA} 1 ${a}`, `EVALSHA short 1 ${a}`, `EVAL ( 1 ${a}`]);
    await expectSame(['SCRIPT LOAD (', `EVALSHA ${sha} 1 ${b}`, `SCRIPT EXISTS ${sha}`]);
  });
});

it('runs a script without keys on the first shard', async () => {
  const { client } = await setup.connect();
  await client.call('EVAL', `return redis.call('SET', 'unnamed', 'here')`, 0);
  expect(await setup.askMasters('GET', 'unnamed')).toEqual(['here', null, null]);
});

describe('SCRIPT', () => {
  it('LOAD and FLUSH reach every master', async () => {
    const { expectSame } = await setup.connect();
    await expectSame([['SCRIPT', 'LOAD', SCRIPT], 'SCRIPT FLUSH never', `SCRIPT EXISTS x ${SHA}`]);
    expect(await setup.askMasters('SCRIPT', 'EXISTS', SHA)).toEqual([[1], [1], [1]]);
    await expectSame(['SCRIPT FLUSH', `SCRIPT EXISTS ${SHA}`, `EVALSHA ${SHA} 1 key`]);
    expect(await setup.askMasters('SCRIPT', 'EXISTS', SHA)).toEqual([[0], [0], [0]]);
  });

  it('EXISTS says yes only when the script would run on every shard', async () => {
    const { client } = await setup.connect();
    await setup.node(0).call('SCRIPT', 'LOAD', SCRIPT);
    expect(await client.call('SCRIPT', 'EXISTS', SHA)).toEqual([0]);
    await client.call('EVAL', SCRIPT, 1, setup.tagOn(0));
    expect(await client.call('SCRIPT', 'EXISTS', SHA)).toEqual([1]);
  });

  it('FLUSH forgets nothing when its transaction does not run', async () => {
    const { client } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    await rawReplies(client, [['EVAL', SCRIPT, 1, a], 'MULTI', 'SCRIPT FLUSH', 'DISCARD']);
    expect(await client.call('EVALSHA', SHA, 1, b)).toBe(1);
  });
});

it('loads, lists, restores and deletes functions on every shard', async () => {
  const { client, expectSame } = await setup.connect();
  const calls = setup.tagPerShard().map((key) => `FCALL bump 1 ${key}`);
  const load = ['FUNCTION', 'LOAD', LIBRARY];
  await expectSame([load, load, ...calls, 'FUNCTION STATS']);
  expect(await client.raw('FUNCTION', 'LIST')).toContain('bump');
  const [dump] = await expectSame(['FUNCTION DUMP', 'FUNCTION DELETE lib', ...calls]);
  const payload = Buffer.from(dump!.slice(dump!.indexOf('\n') + 1, -2), 'latin1');
  await expectSame([['FUNCTION', 'RESTORE', payload], ...calls, 'FUNCTION FLUSH', ...calls]);
});

it.each([
  ['SCRIPT', ['EVAL', 'while true do end']],
  ['FUNCTION', ['FCALL', 'spin']],
])('reports an endless %s in PING, and lets KILL through', async (kind, words) => {
  const [{ client }, other] = [await setup.connect(), await setup.connect()];
  const key = setup.tagOn(1);
  await other.expectSame([['FUNCTION', 'LOAD', LIBRARY], `${kind} KILL`]);
  const endless = client.raw(...words, 1, key);
  await expect.poll(() => other.client.raw('PING')).toMatch(/^-BUSY /);
  expect(await other.client.call('GET', setup.tagOn(0))).toBeNull();
  expect(await other.client.call(kind, 'KILL')).toBe('OK');
  expect(await endless).toMatch(/^-ERR Script killed/);
  await expect.poll(() => other.client.call('PING')).toBe('PONG');
  expect(await client.call('INCR', key)).toBe(1);
});

describe('the script cache', () => {
  const padded = (n: number, length = 10_000) => `return ${n} --`.padEnd(length, '-');

  it('keeps to limits.scriptCacheBytes', async () => {
    const proxy = await testProxy(setup.fleet, { limits: { scriptCacheBytes: '64kb' } });
    const client = await proxy.connect();
    const [a, b] = setup.tagPerShard();
    for (let n = 0; n < 10; n++) await client.call('EVAL', padded(n), 1, a);
    expect(await client.call('EVALSHA', shaOf(padded(9)), 1, b)).toBe(9);
    expect(await client.raw('EVALSHA', shaOf(padded(0)), 1, b)).toMatch(/^-NOSCRIPT/);
  });

  it('drops the least recently used, and nothing for a script that can never fit', () => {
    const cache = new ScriptCache({ scriptCacheBytes: 25_000 });
    const scripts = [padded(0), padded(1), padded(2), padded(3, 30_000)];
    for (const n of [0, 1, 0, 2, 3]) cache.add(Buffer.from(scripts[n]!));
    const kept = scripts.map((script) => cache.loaderOf(shaOf(script)) !== undefined);
    expect(kept).toEqual([true, false, true, false]);
  });
});
