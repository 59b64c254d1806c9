// MULTI, EXEC and DISCARD behave as in a plain Redis while their keys share a shard.

import { describe, expect, it } from 'vitest';
import { PROTOCOLS, rawReplies } from '../../support/command-lines.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { IS_VALKEY } from '../../support/server-version.js';

const setup = new ProxyAndRedis();

describe.each(PROTOCOLS)('a transaction in RESP%i', (protocol) => {
  it.each([
    ['runs', 'MULTI; SET @a 1; INCR @a; HSET @b f v; HGETALL @b; GET @c; EXEC'],
    ['is empty', 'MULTI; EXEC'],
    ['has no keys', 'MULTI; PING; ECHO hello; EXEC'],
    ['finds its shard late', 'MULTI; PING; INCR @a; EXEC'],
    ['holds split commands', 'MULTI; MSET @a 1 @b 2; MGET @a @c; DEL @b @c; EXEC'],
    ['holds a script', "MULTI; EVAL return(redis.call('INCR',KEYS[1])) 1 @a; EXEC"],
    ['is discarded', 'MULTI; SET @a 1; DISCARD; EXEC'],
    ['was never begun', 'EXEC; DISCARD'],
    // Valkey aborts a nested transaction; the proxy follows Redis.
    ...(IS_VALKEY ? [] : [['is nested', 'MULTI; MULTI; INCR @a; EXEC']]),
    ['fails in one command', 'MULTI; SET @a x; INCR @a; MSET @a 1 @b; APPEND @a y; EXEC'],
    ['holds an unknown command', 'MULTI; SET @a 1; NOSUCH; SET @a 2; EXEC'],
    ['holds a wrong arity', 'MULTI; SET @a 1; GET; EXEC; MULTI; INCR @a; EXEC'],
    ['runs in another database', 'SELECT 3; MULTI; INCR @a; EXEC; GET @a; SELECT 0'],
    ['holds a bad cursor', 'MULTI; SCAN x; INCR @a; EXEC'],
    ['is followed by another', 'MULTI; INCR @a; EXEC; INCR @a; MULTI; INCR @a; EXEC'],
  ])('gets the same replies as Redis when it %s', async (_, script) => {
    const { expectSame } = await setup.connect(protocol);
    await expectSame(`${script}; GET @a`.replaceAll('@', setup.tagOn(2)).split('; '));
  });
});

describe('a transaction', () => {
  it('is aborted whole when its keys are on two shards', async () => {
    const { client } = await setup.connect();
    const [a, b] = [setup.tagOn(0), setup.tagOn(1)];
    for (const stray of [`SET ${b} 1`, `MSET ${a} 1 ${b} 1`]) {
      const lines = ['MULTI', `SET ${a} 1`, stray, 'EXEC', `EXISTS ${a} ${b}`];
      const codes = (await rawReplies(client, lines)).map((reply) => reply.split(/\s/)[0]);
      expect(codes).toEqual(['+OK', '+QUEUED', '-CROSSSLOT', '-EXECABORT', ':0']);
    }
  });

  it('is aborted by a command that is not supported', async () => {
    const { client } = await setup.connect();
    const key = setup.tagOn(0);
    const lines = ['MULTI', `SET ${key} 1`, 'DEBUG SLEEP 0', 'EXEC', `EXISTS ${key}`];
    const codes = (await rawReplies(client, lines)).map((reply) => reply.split(/\s/)[0]);
    expect(codes).toEqual(['+OK', '+QUEUED', '-ERR', '-EXECABORT', ':0']);
  });

  it("takes in no other client's commands while it is open", async () => {
    const [{ client }, { client: other }] = [await setup.connect(), await setup.connect()];
    const key = setup.tagOn(1);
    await rawReplies(client, ['MULTI', `INCR ${key}`]);
    expect(await other.call('INCRBY', key, 10)).toBe(10);
    expect(await client.call('EXEC')).toEqual([11]);
  });

  it('may be longer than the limit on commands in flight', async () => {
    const { expectSame } = await setup.connect();
    const key = setup.tagOn(1);
    await expectSame([`GET ${key}`, 'MULTI', ...Array(5000).fill(`INCR ${key}`), 'EXEC']);
  });

  it('answers in the new protocol after a HELLO inside it', async () => {
    const { expectSame } = await setup.connect();
    const key = setup.tagOn(1);
    await expectSame(['MULTI', `GET ${key}`, 'HELLO 3', `HGETALL ${key}`, 'EXEC'], (reply) =>
      reply.replace(/id\r\n:\d+/, 'id'),
    );
  });

  it('ends at an EXEC that has arguments, as in Redis', async () => {
    const { expectSame } = await setup.connect();
    const key = setup.tagOn(1);
    await expectSame(['MULTI', `INCR ${key}`, 'EXEC now', `GET ${key}`]);
  });
});
