// A client's state, from a blocked command to a scan cursor, survives each kind of failover.

import { describe, expect } from 'vitest';
import { rawReplies, replies } from '../support/command-lines.js';
import type { Connection } from '../support/connection.js';
import { isRedisSince } from '../support/server-version.js';
import { FAILOVERS, SharedFailover, until } from '../support/shared-failover.js';

const LIBRARY = "#!lua name=lib\nredis.register_function('echo', function(k, a) return a[1] end)";

describe.each(FAILOVERS)('across %s', (kind) => {
  const across = new SharedFailover(kind);
  const connect = () => across.proxy.connect();

  async function blockOn(line: string) {
    const client = await connect();
    return across.block(() => client.call(...line.split(' ')));
  }

  async function run(...lines: string[]) {
    return (await connect()).pipeline(lines.map((line) => line.split(' ')));
  }

  async function tracker(...options: string[]): Promise<Connection> {
    const client = await connect();
    await rawReplies(client, ['HELLO 3', ['CLIENT TRACKING ON', ...options].join(' ')]);
    return client;
  }

  across.it('a pop survives though other keys took more than the backlog holds', async () => {
    const key = across.key();
    const { reply } = await blockOn(`BLPOP ${key} 0`);
    await run(...Array<string>(30).fill(`SET ${across.key()} ${'x'.repeat(100_000)}`));
    // The proxy checks its blocked links with CLIENT LIST now and then. The second check from now
    // must have begun after the writes.
    const admin = await connect();
    const looks = async () => {
      const stats = await admin.call('PROXY', 'NODE', 'shard-0', 'INFO', 'commandstats');
      return Number(/client\|list:calls=(\d+)/.exec(String(stats))?.[1] ?? 0);
    };
    const before = await looks();
    await until(async () => (await run(`INCR ${key}:other`), (await looks()) >= before + 2));
    return async () => {
      await run(`RPUSH ${key} a`);
      expect(await reply).toEqual([key, 'a']);
    };
  });

  across.it('blocked pops get one element each, and none is lost or doubled', async () => {
    const key = across.key();
    const blocks = [
      await blockOn(`BLPOP ${key} 0`),
      await blockOn(`BLMPOP 600 1 ${key} LEFT`),
      await blockOn(`BLMOVE ${key} ${key}:to LEFT LEFT 600.5`),
    ];
    return async () => {
      await run(`RPUSH ${key} a b c d`);
      const popped = await Promise.all(blocks.map(({ reply }) => reply));
      expect(popped.map((it) => String(it).split(',').at(-1)).sort()).toEqual(['a', 'b', 'c']);
      expect(await run(`LRANGE ${key} 0 -1`, `LLEN ${key}:to`)).toEqual([['d'], 1]);
    };
  });

  across.it('XREAD from $ misses nothing that the new master has', async () => {
    const key = across.key();
    await run(`XADD ${key} 1-1 f old`);
    const { reply } = await blockOn(`XREAD BLOCK 0 STREAMS ${key} $`);
    // This write goes straight to the node, which takes it well before the proxy sends it anything.
    const added = until(() => across.newMaster.call('XADD', key, '2-1', 'f', 'new').catch(() => 0));
    return async () => {
      await added;
      expect(await reply).toEqual([[key, [['2-1', ['f', 'new']]]]]);
    };
  });

  across.it('XREADGROUP delivers the next entry once', async () => {
    const key = across.key();
    await run(`XGROUP CREATE ${key} group $ MKSTREAM`);
    // Newer servers replicate a consumer that the read creates, which leaves the read in doubt.
    if (isRedisSince('7.2')) await run(`XGROUP CREATECONSUMER ${key} group me`);
    const { reply } = await blockOn(`XREADGROUP GROUP group me BLOCK 0 STREAMS ${key} >`);
    return async () => {
      await run(`XADD ${key} 1-1 f v`);
      expect(await reply).toEqual([[key, [['1-1', ['f', 'v']]]]]);
      expect(await run(`XPENDING ${key} group`)).toEqual([[1, '1-1', '1-1', [['me', '1']]]]);
    };
  });

  across.it('a blocked client that hangs up afterwards consumes no element', async () => {
    const [key, client] = [across.key(), await connect()];
    await across.block(() => client.call('BLPOP', key, 0));
    return async () => {
      const blocked = async () => (await across.newMaster.info('clients')).blocked_clients;
      await until(async () => Number(await blocked()) > 0);
      client.socket.end();
      await client.closed;
      expect(await run(`RPUSH ${key} a`, `LLEN ${key}`)).toEqual([1, 1]);
    };
  });

  across.it('subscriptions come back, and no message comes twice', async () => {
    const [name, subscriber] = [across.key(), await connect()];
    await rawReplies(subscriber, [
      `SUBSCRIBE ${name}`,
      `PSUBSCRIBE ${name}*`,
      `SSUBSCRIBE ${name}`,
    ]);
    return async () => {
      for (const text of ['a', 'b']) {
        expect(await run(`PUBLISH ${name} ${text}`, `SPUBLISH ${name} ${text}`)).toEqual([2, 1]);
        expect(await replies(subscriber, 3)).toEqual([
          ['message', name, text],
          ['pmessage', `${name}*`, name, text],
          ['smessage', name, text],
        ]);
      }
      expect(await subscriber.call('PING')).toEqual(['pong', '']);
    };
  });

  across.it('a tracking client is told to drop its cache, and is tracked again', async () => {
    const [key, client] = [across.key(), await tracker()];
    await client.call('GET', key);
    return async () => {
      expect(await client.next()).toEqual(['invalidate', null]);
      expect(await client.call('GET', key)).toBeNull();
      await run(`INCR ${key}`);
      expect(await client.next()).toEqual(['invalidate', [key]]);
    };
  });

  across.it(
    'a client in broadcast mode gets invalidations from the new master without sending a command',
    async () => {
      const key = across.key();
      const client = await tracker('BCAST', 'PREFIX', key);
      return async () => {
        const heard: unknown[] = [await client.next()];
        expect(heard).toEqual([['invalidate', null]]);
        void (async () => {
          for (;;) heard.push(await client.next());
        })().catch(() => {});
        await expect
          .poll(async () => (await run(`INCR ${key}`), heard))
          .toContainEqual(['invalidate', [key]]);
      };
    },
  );

  across.it('EXEC after WATCH returns nil, and works when it is tried again', async () => {
    const [key, client] = [across.key(), await connect()];
    await client.call('WATCH', key);
    return async () => {
      const lines = ['MULTI', `INCR ${key}`, 'EXEC'];
      expect((await rawReplies(client, lines)).at(-1)).toBe('*-1\r\n');
      expect((await rawReplies(client, [`WATCH ${key}`, ...lines])).at(-1)).toBe('*1\r\n:1\r\n');
    };
  });

  across.it('EVALSHA and FCALL still work', async () => {
    const [key, client] = [across.key(), await connect()];
    const loaded = String(await client.call('SCRIPT', 'LOAD', 'return 1'));
    const evaluated = await client.call(
      'EVAL',
      'return redis.sha1hex(ARGV[1])',
      1,
      key,
      'return 2',
    );
    await client.call('EVAL', 'return 2', 1, key);
    await client.call('FUNCTION', 'LOAD', LIBRARY);
    return async () => {
      expect(await run(`EVALSHA ${loaded} 1 ${key}`, `FCALL echo 1 ${key} a`)).toEqual([1, 'a']);
      expect(await run('MULTI', `EVALSHA ${evaluated} 1 ${key}`, 'EXEC')).toContainEqual([2]);
    };
  });

  for (const [scan, add] of [
    ['SCAN C MATCH K*', 'SET KM 1'],
    ['HSCAN K C', 'HSET K KM 1'],
    ['SSCAN K C', 'SADD K KM'],
    ['ZSCAN K C', 'ZADD K 1 KM'],
  ] as const) {
    across.it(`${scan.split(' ')[0]} misses nothing`, async () => {
      const [key, client] = [across.key(), await connect()];
      const names = Array.from({ length: 600 }, (_, n) => `${key}${n}`);
      await run(...names.map((name) => add.replace('KM', name).replace(/\bK\b/, key)));
      const unseen = new Set(names);
      let cursor = '0';
      const step = async () => {
        const words = scan.replace(/\bK\b/, key).replace(/\bC\b/, cursor).split(' ');
        const [next, found] = (await client.call(...words, 'COUNT', 100)) as [string, string[]];
        for (const name of found) unseen.delete(name);
        cursor = next;
      };
      while (unseen.size > 400) await step();
      return async () => {
        expect(cursor).not.toBe('0');
        while (cursor !== '0') await step();
        expect([...unseen]).toEqual([]);
      };
    });
  }
});
