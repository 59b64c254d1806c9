// Named users run only the commands, and touch only the keys and channels, that their rules allow.

import { createClient } from 'redis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { ErrorReply, type Connection } from '../../support/connection.js';
import { configFor, openProxy, type TestProxy } from '../../support/proxy.js';
import { ioredisClient } from '../../support/ioredis-client.js';

const RULES = {
  admin: {},
  reader: { commands: ['@read', '-keys'] },
  named: { commands: ['get', 'config|get', 'object', '-object|freq', '-echo'] },
  careful: { commands: ['-@dangerous'] },
  regranted: { commands: ['@all', '-@write', 'set'] },
  cart: { keys: ['cart:*', '{cart}*', 'é*'] },
  news: { channels: ['news.*'] },
  analyst: { commands: ['@read', 'eval', 'eval_ro', 'fcall_ro'] },
  undeleting: { commands: ['-del'] },
};
const users = Object.entries(RULES).map(([name, it]) => ({ name, password: `${name}-pw`, ...it }));

async function expectRefused(client: Connection, lines: string[]) {
  for (const line of lines) {
    expect.soft(await client.raw(...line.split(' ')), line).toMatch(/^-NOPERM /);
  }
}

async function expectAllowed(client: Connection, lines: string[]) {
  for (const line of lines) {
    expect.soft(await client.raw(...line.split(' ')), line).not.toMatch(/^-/);
  }
}

describe.each([
  ["the server's command table", {}],
  ['the bundled command table', { backend: { username: 'blind', password: 'pw' } }],
])('with %s', (_, config) => {
  let fleet: Fleet;
  let proxy: TestProxy;

  beforeAll(async () => {
    const nodeConfig = ['user blind on >pw ~* &* +@all -command'];
    fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0, nodeConfig });
    proxy = await openProxy({ ...configFor(fleet), ...config, auth: { users } });
  });

  afterAll(async () => {
    await proxy?.close();
    await fleet?.stop();
  });

  async function as(name: keyof typeof RULES) {
    const client = await proxy.connect();
    expect(await client.call('AUTH', name, `${name}-pw`)).toBe('OK');
    return client;
  }

  describe('a read-only user', () => {
    it('reads, and neither writes nor runs what was taken away', async () => {
      const client = await as('reader');
      await expectAllowed(client, ['GET a', 'MGET a b c', 'HGETALL h', 'SCAN 0', 'PING']);
      await expectRefused(client, ['SET a 1', 'DEL a b', 'GETDEL a', 'GETEX a', 'BLPOP l 1']);
      await expectRefused(client, ['KEYS *', 'FLUSHALL', 'PUBLISH c m', 'SORT l STORE d']);
      await expectRefused(client, ['MONITOR', 'CONFIG GET port', 'PROXY NODE shard-0 SET a 1']);
    });

    it('connects with ioredis', async () => {
      await (await as('admin')).call('SET', 'shown', 'yes');
      const client = ioredisClient({ ...proxy.address, username: 'reader', password: 'reader-pw' });
      expect(await client.get('shown')).toBe('yes');
      await expect(client.set('shown', 'no')).rejects.toThrow(/^NOPERM/);
    });

    it.each([2, 3] as const)('connects with node-redis over RESP%i', async (RESP) => {
      await (await as('admin')).call('SET', 'shown', 'yes');
      const login = { username: 'reader', password: 'reader-pw', name: 'report', RESP };
      const client = createClient({ ...login, socket: proxy.address });
      await client.connect();
      onTestFinished(() => client.destroy());
      expect(await client.get('shown')).toBe('yes');
      await expect(client.set('shown', 'no')).rejects.toThrow(/^NOPERM/);
    });
  });

  describe('command rules', () => {
    it('name commands and subcommands', async () => {
      const client = await as('named');
      await expectAllowed(client, ['GET a', 'CONFIG GET port', 'OBJECT ENCODING a', 'PING']);
      await expectRefused(client, ['MGET a', 'CONFIG RESETSTAT', 'OBJECT FREQ a', 'ECHO a']);
    });

    it('start from everything when the first is a removal', async () => {
      await expectAllowed(await as('undeleting'), ['SET a 1', 'GET a']);
    });

    it('take a category away', async () => {
      const client = await as('careful');
      // The bundled table has no categories, so removing one there removes every command that might
      // be in it.
      await expectAllowed(client, 'backend' in config ? ['INFO'] : ['INFO', 'SET a 1', 'GET a']);
      await expectRefused(client, ['FLUSHALL', 'KEYS *', 'MONITOR', 'PROXY NODE shard-0 PING']);
    });

    it('let the last one decide', async () => {
      const client = await as('regranted');
      await expectAllowed(client, ['SET a 1', 'GET a']);
      await expectRefused(client, ['DEL a', 'APPEND a 1']);
    });

    it('apply to the command inside PROXY NODE', async () => {
      const client = await as('undeleting');
      await expectAllowed(client, ['PROXY NODE shard-0 GET a']);
      await expectRefused(client, ['PROXY NODE shard-0 DEL a', 'PROXY NODE shard-0 EVAL return 0']);
    });
  });

  describe('key patterns', () => {
    it('cover every key of a command', async () => {
      const client = await as('cart');
      await expectAllowed(client, ['SET cart:1 a', 'SET été a', 'MGET cart:1 cart:2 cart:3']);
      await expectRefused(client, [
        ...['GET other', 'GET CART:1', 'MGET cart:1 other', 'DEL cart:1 other', 'WATCH other'],
        ...['RENAME {cart}a x{cart}', 'COPY x{cart} {cart}a', 'SUNION cart:1 other'],
        ...['ZUNIONSTORE {cart}a 1 x{cart}', 'OBJECT ENCODING other', 'MEMORY USAGE other'],
        ...['HSCAN other 0', 'GEORADIUS {cart}g 0 0 1 km STORE x{cart}'],
      ]);
    });

    it('cover the key that Redis takes when an option is given twice', async () => {
      const client = await as('cart');
      await client.call('GEOADD', '{cart}g', 0, 0, 'here');
      await expectRefused(client, [
        'GEORADIUS {cart}g 0 0 1 km STORE {cart}a STORE x{cart}',
        'GEORADIUSBYMEMBER {cart}g here 1 km STOREDIST {cart}a STOREDIST x{cart}',
        'SORT {cart}l STORE {cart}a STORE x{cart}',
      ]);
    });

    it('cover the streams of a group that is called "streams"', async () => {
      await (await as('admin')).call('XGROUP', 'CREATE', 'x{cart}s', 'streams', 0, 'MKSTREAM');
      await expectRefused(await as('cart'), [
        'XREADGROUP GROUP streams c STREAMS x{cart}s >',
        'XREADGROUP COUNT 1 GROUP streams {cart}c STREAMS x{cart}s >',
      ]);
    });

    it('let no part of a split command run when one key is refused', async () => {
      const client = await as('cart');
      const own = proxy.keyOn(0, 'cart:split');
      await expectRefused(client, [`MSET ${own} 1 ${proxy.keyOn(1, 'other')} 1`]);
      expect(await client.call('EXISTS', own)).toBe(0);
    });

    it('cover blocking commands', async () => {
      const client = await as('cart');
      await expectAllowed(client, ['RPUSH cart:q a', 'BLPOP cart:q 0']);
      await expectRefused(client, [
        ...['BLPOP {cart}q x{cart} 1', 'BLMOVE {cart}q x{cart} LEFT LEFT 1'],
        ...['XREAD BLOCK 1 STREAMS other $', 'BZMPOP 1 1 other MIN'],
      ]);
    });

    it('allow SORT only where it names its keys', async () => {
      const client = await as('cart');
      await expectAllowed(client, ['SORT {cart}l', 'SORT {cart}l BY nosort GET # STORE {cart}d']);
      await expectRefused(client, ['SORT {cart}l BY {cart}*', 'SORT_RO {cart}l GET x{cart}*']);
    });

    it('abort a transaction that uses a forbidden key', async () => {
      const client = await as('cart');
      const lines = ['MULTI', 'SET {cart}t 1', 'SET x{cart} 1', 'EXEC', 'EXISTS {cart}t'];
      expect(await client.pipeline(lines.map((it) => it.split(' ')))).toMatchObject([
        ...['OK', 'QUEUED', { code: 'NOPERM' }, { code: 'EXECABORT' }, 0],
      ]);
    });

    it("hide others' keys from KEYS and SCAN, also in a transaction", async () => {
      const own = [0, 1].map((shard) => proxy.keyOn(shard, 'cart:seen'));
      const others = [0, 1].map((shard) => proxy.keyOn(shard, 'other:seen'));
      await (await as('admin')).call('MSET', ...[...own, ...others].flatMap((key) => [key, 1]));
      const client = await as('cart');
      expect(((await client.call('KEYS', '*seen*')) as string[]).sort()).toEqual(own.sort());

      const login = { username: 'cart', password: 'cart-pw' };
      const pages = ioredisClient({ ...proxy.address, ...login }).scanStream({ match: '*seen*' });
      expect((await pages.toArray()).flat().sort()).toEqual(own);

      const replies = await client.pipeline([['MULTI'], ['SCAN', 0, 'COUNT', 1000], ['EXEC']]);
      expect(JSON.stringify(replies)).toContain('cart:seen');
      expect(JSON.stringify(replies)).not.toContain('other:');
    });

    it.each(['', ' 0', '0\0', '-0', '+0', '00', '0'.repeat(25), '0'.repeat(40)])(
      "hide others' keys from SCAN with the cursor %j",
      async (cursor) => {
        const others = [0, 1].flatMap((shard) => [proxy.keyOn(shard, 'other:seen'), 1]);
        await (await as('admin')).call('MSET', ...others);
        const client = await as('cart');
        expect(await client.raw('SCAN', cursor, 'COUNT', 1000)).not.toContain('other:');
      },
    );

    it('rule out the commands that cannot be confined to a pattern', async () => {
      await expectRefused(await as('cart'), [
        ...['FLUSHALL', 'FLUSHDB', 'RANDOMKEY', 'SWAPDB 0 1', 'MONITOR', 'SLOWLOG GET'],
        ...['PROXY NODE shard-0 KEYS *', 'CLIENT TRACKING ON BCAST', 'CLIENT KILL ID 1', 'SYNC'],
      ]);
    });
  });

  describe('channel patterns', () => {
    it('cover publishing and subscribing', async () => {
      const client = await as('news');
      await expectAllowed(client, ['PUBLISH news.a m', 'SPUBLISH news.a m', 'SET any 1']);
      await expectRefused(client, [
        ...['PUBLISH other m', 'SPUBLISH other m', 'SUBSCRIBE news.a other', 'SSUBSCRIBE other'],
        ...['PSUBSCRIBE *', 'PSUBSCRIBE news.a*', 'PUBSUB CHANNELS', 'MONITOR'],
        'PROXY NODE shard-0 PUBLISH other m',
      ]);
      expect(await client.call('PSUBSCRIBE', 'news.*')).toEqual(['psubscribe', 'news.*', 1]);
    });

    it('are the key patterns unless given', async () => {
      const client = await as('cart');
      await expectAllowed(client, ['PUBLISH cart:1 m']);
      await expectRefused(client, ['PUBLISH other m', 'SUBSCRIBE __keyevent@0__:set']);
    });
  });

  describe('scripts and functions', () => {
    it.each(['reader', 'cart', 'news', 'undeleting', 'regranted', 'analyst'] as const)(
      'give the user "%s" no way round its rules',
      async (name) => {
        await expectRefused(await as(name), [
          ...['EVAL return 0', `EVALSHA ${'0'.repeat(40)} 0`, 'FCALL f 0'],
          ...['FUNCTION LOAD code', 'FUNCTION RESTORE code', 'FUNCTION FLUSH'],
        ]);
      },
    );

    it('are read-only for a user who may read everything', async () => {
      const client = await as('analyst');
      expect(await client.call('EVAL_RO', 'return redis.call("EXISTS", "none")', 0)).toBe(0);
      const write = await client.call('EVAL_RO', 'return redis.call("SET", KEYS[1], 1)', 1, 'none');
      expect(write).toBeInstanceOf(ErrorReply);
      expect(await client.call('EXISTS', 'none')).toBe(0);
      await expectRefused(await as('cart'), ['EVAL_RO return 1 cart:1', 'FCALL_RO f 1 cart:1']);
    });

    it('run for a user without rules', async () => {
      expect(await (await as('admin')).call('EVAL', 'return 7', 0)).toBe(7);
    });
  });
});
