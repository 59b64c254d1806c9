// The commands that the proxy answers or refuses itself read as they would from a plain Redis.

import { describe, expect, it } from 'vitest';
import { fieldsOf } from '../../../src/resp/decode.js';
import { PROTOCOLS } from '../../support/command-lines.js';
import { ProxyAndRedis, SHARDS } from '../../support/proxy-and-redis.js';
import { DROPS_LOGIN_ERRORS } from '../../support/server-version.js';

const setup = new ProxyAndRedis();
const withoutId = (reply: string) => reply.replace(/id\r\n:\d+/, 'id');

describe.each(PROTOCOLS)('in RESP%i', (protocol) => {
  it.each([
    ['PING and ECHO', ['PING', 'ping hello', 'PING a b', 'ECHO é\r\n', 'ECHO ', 'ECHO']],
    ['unknown commands', ['NOSUCH', 'nosuch a b', 'GETT é', '', 'a\r\nb c\nd', 'GET\0 a\0b']],
    ['long unknown commands', ['x'.repeat(300), `X ${'y'.repeat(300)} z`, `X${' ab'.repeat(99)}`]],
    ['unknown subcommands', ['OBJECT nosuch key', 'client nosuch', 'XINFO é', 'CONFIG nosuch']],
    ['wrong arity', ['GET', 'gEt a b', 'SET a', 'MGET', 'MSET a', 'CLIENT', 'CLIENT ID 1']],
    ['help', ['OBJECT HELP', 'XINFO HELP', 'COMMAND GETKEYS MSET a 1 b 2', 'COMMAND INFO get']],
    ['AUTH without a password', ['AUTH secret', 'AUTH default secret', 'AUTH app secret']],
    ['a bad SELECT', ['SELECT 16', 'SELECT -1', 'SELECT x', 'SELECT 01', 'SELECT ', 'SELECT 1.0']],
    [
      'client names',
      [
        'CLIENT GETNAME',
        'CLIENT SETNAME a',
        'client getname',
        'CLIENT SETNAME é',
        'CLIENT GETNAME',
      ],
    ],
    ['databases beyond 32 bits', ['SELECT 2147483648']],
    ['a name being removed', ['CLIENT SETNAME a', 'CLIENT SETNAME ', 'CLIENT GETNAME']],
    ['a bad HELLO', ['HELLO 1', 'HELLO 4', 'HELLO x', 'HELLO 3 nosuch', 'HELLO 2 AUTH default']],
    ['HELLO with bad options', ['HELLO 3 SETNAME', 'HELLO 3 SETNAME é', 'HELLO 2 AUTH app x']],
  ])('%s get the same replies as Redis, and the connection goes on', async (_, lines) => {
    const { expectSame } = await setup.connect(protocol);
    const all = [...lines, 'GET absent'];
    const isStepwise = DROPS_LOGIN_ERRORS && lines.some((line) => line.includes('AUTH app'));
    for (const batch of isStepwise ? all.map((line) => [line]) : [all]) await expectSame(batch);
  });

  it('HELLO describes one plain Redis', async () => {
    const { expectSame } = await setup.connect(protocol);
    await expectSame(['HELLO', `HELLO ${protocol} SETNAME app`, 'CLIENT GETNAME'], withoutId);
  });

  it('INFO is text that says what client libraries look for', async () => {
    const { client } = await setup.connect(protocol);
    const { redis_version: version } = await setup.redis.info('server');
    const reply = await client.raw('INFO');
    expect(reply[0]).toBe(protocol === 3 ? '=' : '$');
    expect(reply.split('\r\n')).toEqual(
      expect.arrayContaining([`redis_version:${version}`, 'loading:0', 'role:master']),
    );
  });
});

it('refuses too few arguments for every command with the same error text as Redis', async () => {
  const { expectSame } = await setup.connect();
  const listed = (await setup.redis.call('COMMAND')) as [string, number][];
  await expectSame(listed.filter(([, arity]) => Math.abs(arity) > 1).map(([name]) => name));
});

it('changes protocol in the middle of a pipeline, for that client alone', async () => {
  const [{ expectSame }, other] = [await setup.connect(), await setup.connect()];
  const reads = ['HGETALL hash', 'MGET a b c d'];
  await expectSame(
    ['HSET hash a 1', ...reads, 'HELLO 3', ...reads, 'HELLO 2', ...reads, 'HELLO 3', ...reads],
    withoutId,
  );
  await other.expectSame(reads);
});

it('selects a database on every shard, for that client alone, and keeps it over HELLO', async () => {
  const [{ expectSame }, other] = [await setup.connect(), await setup.connect()];
  const keys = SHARDS.map((shard) => setup.tagOn(shard));
  const write = (value: string) => ['MSET', ...keys.flatMap((key) => [key, value])];
  const read = ['MGET', ...keys];
  await expectSame(
    [write('zero'), 'SELECT 15', read, write('last'), 'SELECT 16', read, 'HELLO 3', read],
    withoutId,
  );
  await other.expectSame([read, 'SELECT 15', read]);
});

it('gives each client an id and a name of its own', async () => {
  const [{ client }, { client: other }] = [await setup.connect(), await setup.connect()];
  await client.call('CLIENT', 'SETNAME', 'mine');
  const id = await client.call('CLIENT', 'ID');
  expect(fieldsOf(await client.call('HELLO')).get('id')).toBe(id);
  expect(await other.call('CLIENT', 'ID')).toBeGreaterThan(id as number);
  expect(await other.call('CLIENT', 'GETNAME')).toBeNull();
});

it('accepts CLIENT SETINFO, whatever the age of the nodes', async () => {
  const { client } = await setup.connect();
  expect(await client.call('CLIENT', 'SETINFO', 'LIB-NAME', 'app')).toBe('OK');
  expect(await client.call('CLIENT', 'SETINFO', 'lib-ver', '1.0')).toBe('OK');
  expect(await client.raw('CLIENT', 'SETINFO', 'lib-name', 'a b')).toMatch(/^-ERR .*spaces/);
  expect(await client.raw('CLIENT', 'SETINFO', 'colour', 'red')).toMatch(/^-ERR Unrecognized/);
});

it.each(['SHUTDOWN NOSAVE', 'DEBUG SLEEP 0', 'REPLICAOF NO ONE'])(
  'refuses %s, and keeps the connection open',
  async (line) => {
    const { client } = await setup.connect();
    expect(await client.raw(...line.split(' '))).toMatch(
      /^-ERR '\w+' is refused .* commands\.allow/,
    );
    expect(await client.call('EXISTS', ...SHARDS.map((shard) => setup.tagOn(shard)))).toBe(0);
  },
);
