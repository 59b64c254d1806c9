// The proxy follows a cluster's redirects, and keeps each client's commands in order.

import { describe, expect, it, onTestFinished } from 'vitest';
import type { Reply } from '../../../src/resp/decode.js';
import type { Word } from '../../../src/resp/encode.js';
import { sharedCluster } from '../../support/cluster.js';
import { errorIn } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { range } from '../../support/keys.js';
import { errorCountOf, sendUntilRefused } from '../../support/nodes.js';
import { IS_VALKEY, isRedisSince } from '../../support/server-version.js';

const shared = sharedCluster();

/**
 * Builds pipelines that change and read counters with each kind of command, and their expected
 * replies.
 */
function counting(keys: readonly string[]) {
  const values = new Map(keys.map((key) => [key, 0]));
  const bump = (key: string): number => values.set(key, values.get(key)! + 1).get(key)!;
  const read = (key: string): string => String(values.get(key));
  let seed = 1;
  const pick = (below: number): number => (seed = (seed * 48_271) % 0x7fffffff) % below;

  function steps(): [Word[], Reply][] {
    const [key, other] = [keys[pick(keys.length)]!, keys[pick(keys.length)]!];
    switch (pick(9)) {
      case 0:
        return [[['GET', key], read(key)]];
      case 1:
        return [
          [
            ['MGET', key, other],
            [read(key), read(other)],
          ],
        ];
      case 2:
        return [[['MGET', ...keys], keys.map(read)]];
      case 3:
        return [[['MSET', key, bump(key), other, bump(other)], 'OK']];
      case 4:
        return [[['EVAL', 'return redis.call("INCR", KEYS[1])', 1, key], bump(key)]];
      case 5:
        return [
          [['MULTI'], 'OK'],
          [['INCR', key], 'QUEUED'],
          [['GET', key], 'QUEUED'],
          [['EXEC'], [bump(key), read(key)]],
        ];
      default:
        return [[['INCR', key], bump(key)]];
    }
  }

  return async (client: Connection, depth: number): Promise<void> => {
    const all = range(depth).flatMap(steps);
    expect(await client.pipeline(all.map(([words]) => words))).toEqual(all.map(([, due]) => due));
  };
}

describe('a slot that moves', () => {
  it('is followed by a command that the old master answers with MOVED', async () => {
    const [client, { a, move, to }] = await Promise.all([shared.client(), shared.slot()]);
    await client.call('SET', a, 1);
    await move();
    expect(await client.call('INCR', a)).toBe(2);
    expect(await to.call('GET', a)).toBe('2');
  });

  it('serves keys that have left, keys that have not, and new ones', async () => {
    const [client, { a, b, c, from, to, number, moveHalfway }] = await Promise.all([
      shared.client(),
      shared.slot(),
    ]);
    await client.call('MSET', a, 10, b, 20);
    const asked = await errorCountOf(from, 'ASK');
    await moveHalfway(a);
    expect(await client.pipeline([a, b, c, a].map((key) => ['INCR', key]))).toEqual([
      11, 21, 1, 12,
    ]);
    expect(await errorCountOf(from, 'ASK')).toBeGreaterThan(asked);
    expect(await to.call('CLUSTER', 'COUNTKEYSINSLOT', number)).toBe(2);
  });

  it('keeps a deep pipeline in order while it is half moved, and after', async () => {
    const [client, slot, still] = await Promise.all([
      shared.client(),
      shared.slot(),
      shared.slot(),
    ]);
    const keys = [slot.a, slot.b, slot.c, still.a];
    await client.call('MSET', ...keys.flatMap((key) => [key, 0]));
    const run = counting(keys);
    await slot.moveHalfway(slot.a);
    await run(client, 150);
    await Promise.all([run(client, 300), slot.finish()]);
    await run(client, 300);
  });

  it('keeps the pipelines of several clients exact as it goes back and forth', async () => {
    const [proxy, slot, still] = await Promise.all([shared.proxy(), shared.slot(), shared.slot()]);
    const moves = { areOver: false };
    const loads = await Promise.all(
      range(3).map(async (n) => {
        const keys = [slot.a, slot.b, slot.c, still.a].map((key) => key + n);
        const client = await proxy.connect();
        await client.call('MSET', ...keys.flatMap((key) => [key, 0]));
        return { client, run: counting(keys) };
      }),
    );
    async function shuttle() {
      for (const n of range(8)) await slot.move(n % 2 === 0 ? slot.to : slot.from);
      moves.areOver = true;
    }
    await Promise.all([
      shuttle(),
      ...loads.map(async ({ client, run }) => {
        while (!moves.areOver) await run(client, 100);
      }),
    ]);
  });

  it('keeps the order of a key that is deleted on one node and made anew on the other', async () => {
    const [client, { a, begin }] = await Promise.all([shared.client(), shared.slot()]);
    await client.call('SET', a, 5);
    await begin();
    const commands = [
      ['INCR', a],
      ['DEL', a],
      ['GET', a],
      ['INCR', a],
      ['GET', a],
    ];
    expect(await client.pipeline(commands)).toEqual([6, 1, null, 1, '1']);
  });

  it('runs the commands of a client that wants no replies', async () => {
    const [client, { a, begin }] = await Promise.all([shared.client(), shared.slot()]);
    await begin();
    client.socket.write(`CLIENT REPLY OFF\r\nINCR ${a}\r\nINCR ${a}\r\nCLIENT REPLY ON\r\n`);
    expect(await client.next()).toBe('OK');
    expect(await client.call('GET', a)).toBe('2');
  });
});

describe('commands on several keys of a half-moved slot', () => {
  it('splits MGET, MSET, EXISTS and DEL', async () => {
    const [client, { a, b, c, moveHalfway }, far] = await Promise.all([
      shared.client(),
      shared.slot(),
      shared.slot(),
    ]);
    await client.call('MSET', a, 'a', b, 'b', far.a, 'far');
    await moveHalfway(a);
    expect(await client.call('MGET', b, far.a, a, c, a)).toEqual(['b', 'far', 'a', null, 'a']);
    expect(await client.call('EXISTS', a, b, c, a, far.a)).toBe(4);
    expect(await client.call('MSET', a, 1, b, 2, c, 3, a, 4)).toBe('OK');
    expect(await client.call('MGET', a, b, c)).toEqual(['4', '2', '3']);
    expect(await client.call('DEL', a, b, a, far.a, far.b)).toBe(3);
    expect(await client.call('UNLINK', a, b, c)).toBe(1);
    expect(await client.call('MGET', a, b, c)).toEqual([null, null, null]);
  });

  it('works out SUNION, SINTER and SDIFF', async () => {
    const [client, { a, b, c, moveHalfway }, far] = await Promise.all([
      shared.client(),
      shared.slot(),
      shared.slot(),
    ]);
    await client.pipeline([
      ['SADD', a, 1, 2, 3],
      ['SADD', b, 3, 4],
      ['SADD', far.a, 1, 3, 4, 5],
    ]);
    await moveHalfway(a);
    expect(await client.call('SUNION', a, b, c)).toEqual(['1', '2', '3', '4']);
    expect(await client.call('SINTER', a, far.a, b)).toEqual(['3']);
    expect(await client.call('SDIFF', a, b, c)).toEqual(['1', '2']);
    expect(await client.call('SDIFF', far.a, a, b)).toEqual(['5']);
  });

  it('works out ZUNION, ZDIFF, ZINTERCARD and XREAD', async () => {
    const [client, { a, b, c, moveHalfway }, far] = await Promise.all([
      shared.client(),
      shared.slot(),
      shared.slot(),
    ]);
    await client.pipeline([
      ['ZADD', a, 0.1, 'x', 1, 'y', 2, 'z'],
      ['ZADD', b, 0.2, 'x'],
      ['ZADD', far.a, 0.3, 'x', 5, 'y'],
      ...[c, far.b].map((key) => ['XADD', key, '1-0', 'of', key]),
    ]);
    const reads = [
      ['ZUNION', 2, a, b, 'WITHSCORES'],
      ['ZINTER', 3, a, far.a, b, 'WEIGHTS', 1, 2, 3, 'WITHSCORES'],
      ['ZDIFF', 3, a, far.a, b, 'WITHSCORES'],
      ['ZINTERCARD', 3, far.a, a, b],
      ['XREAD', 'STREAMS', c, far.b, `${a}absent`, 0, 0, 0],
    ];
    const due = await client.pipeline(reads);
    expect(due.slice(2, 4)).toEqual([['z', '2'], 1]);
    await moveHalfway(a, c);
    for (const [n, words] of reads.entries())
      expect(await client.call(...words), words.join(' ')).toEqual(due[n]);
  });

  it('holds an atomic one, and what follows it, until its keys are together', async () => {
    const [client, { a, b, from, moveHalfway, moveKeys }] = await Promise.all([
      shared.client(),
      shared.slot(),
    ]);
    await client.pipeline([
      ['RPUSH', a, 'x'],
      ['RPUSH', b, 'y'],
    ]);
    await moveHalfway(a);
    const { reply } = await sendUntilRefused(from, 'TRYAGAIN', () =>
      client.pipeline([
        ['RPOPLPUSH', a, b],
        ['LRANGE', b, 0, -1],
      ]),
    );
    await moveKeys(b);
    expect(await reply).toEqual(['x', ['x', 'y']]);
  });

  it('gives up on an atomic one after the hold, with few tries, and goes on', async () => {
    const client = await shared.client({ failover: { holdMs: 600 } });
    const { a, b, from, moveHalfway } = await shared.slot();
    await client.call('MSET', a, 'a', b, 'b');
    await moveHalfway(a);
    const [tries, startedAt] = [await errorCountOf(from, 'TRYAGAIN'), performance.now()];
    const [failure, ...values] = await client.pipeline([
      ['RENAME', a, b],
      ['GET', a],
      ['GET', b],
    ]);
    expect(errorIn(failure)).toMatch(/^MASTERDOWN .* 600 ms: the slot is half moved.*did not run$/);
    expect(performance.now() - startedAt).toBeGreaterThanOrEqual(600);
    expect(values).toEqual(['a', 'b']);
    expect((await errorCountOf(from, 'TRYAGAIN')) - tries).toBeLessThan(30);
  });
});

describe('a cluster that takes no command', () => {
  async function dropSlot() {
    const slot = await shared.slot();
    let isDropped = true;
    async function restore() {
      if (isDropped) await slot.from.call('CLUSTER', 'ADDSLOTS', slot.number);
      isDropped = false;
      await shared.cluster.settled();
    }
    await slot.from.call('CLUSTER', 'DELSLOTS', slot.number);
    onTestFinished(restore);
    return { ...slot, restore };
  }

  it('is waited out', async () => {
    const client = await shared.client();
    await client.call('DBSIZE');
    const { a, from, restore } = await dropSlot();
    const { reply } = await sendUntilRefused(from, 'CLUSTERDOWN', () => client.call('INCR', a));
    await restore();
    expect(await reply).toBe(1);
  });

  it('fails a whole pipeline after one hold, and runs none of it', async () => {
    const client = await shared.client({ failover: { holdMs: 500 } });
    await client.call('DBSIZE');
    const { a, restore } = await dropSlot();
    const startedAt = performance.now();
    const replies = await client.pipeline(range(40).map(() => ['INCR', a]));
    expect(performance.now() - startedAt).toBeLessThan(10_000);
    for (const reply of replies) expect(errorIn(reply)).toMatch(/^MASTERDOWN .*did not run$/);
    await restore();
    expect(await client.call('GET', a)).toBeNull();
  });

  it('ends a loop between two nodes that each name the other', async () => {
    const client = await shared.client({ failover: { holdMs: 500 } });
    const { a, from, to, number } = await shared.slot();
    await from.call('CLUSTER', 'SETSLOT', number, 'MIGRATING', shared.cluster.idOf(to));
    const asked = await errorCountOf(from, 'ASK');
    expect(errorIn(await client.call('INCR', a))).toMatch(/^MASTERDOWN .*disagree about the slot/);
    expect((await errorCountOf(from, 'ASK')) - asked).toBeLessThan(30);
    await from.call('CLUSTER', 'SETSLOT', number, 'STABLE');
    expect(await client.call('INCR', a)).toBe(1);
  });
});

describe('what a cluster forbids', () => {
  it('names cluster mode for another database', async () => {
    const client = await shared.client();
    expect(await client.call('SELECT', 0)).toBe('OK');
    const refusal = async (line: string) => errorIn(await client.call(...line.split(' ')));
    // Valkey refuses MOVE and COPY with an error text of its own, and so does Redis 7.2 for COPY.
    const [named, outOfRange] = [/cluster mode/, /cluster mode|DB index is out of range/];
    expect(await refusal('SELECT 1')).toMatch(named);
    expect(await refusal('SWAPDB 0 1')).toMatch(named);
    expect(await refusal('MOVE a 1')).toMatch(IS_VALKEY ? outOfRange : named);
    expect(await refusal('COPY {a}1 {a}2 DB 1')).toMatch(
      IS_VALKEY || isRedisSince('7.2') ? outOfRange : named,
    );
  });

  it('refuses an atomic command over two slots, even of one master', async () => {
    const client = await shared.client();
    // These keys are in slots 3300 and 3168.
    const [one, other] = ['b', 'f'];
    for (const words of [
      ['RENAME', one, other],
      ['MSETNX', one, 1, other, 2],
      ['SUNIONSTORE', one, other],
      ['EVAL', 'return 1', 2, one, other],
      ['BLPOP', one, other, 0],
      ['WATCH', one, other],
    ])
      expect(errorIn(await client.call(...words))).toMatch(/^CROSSSLOT .*Redis Cluster.*hash tag/);
  });
});

describe('commands over all keys', () => {
  async function scan(client: Connection, words: Word[], afterFirst?: () => Promise<void>) {
    const seen = new Set<string>();
    let cursor = '0';
    let between = afterFirst;
    do {
      const [next, found] = (await client.call(...words, cursor, 'COUNT', 20)) as [
        string,
        string[],
      ];
      for (const it of found) seen.add(it);
      cursor = next;
      await between?.();
      between = undefined;
    } while (cursor !== '0');
    return seen;
  }

  it('count, list and flush both halves of a slot, in their turn', async () => {
    const [client, { a, b, c, moveHalfway }] = await Promise.all([shared.client(), shared.slot()]);
    const keys = [a, b, ...range(50).map((n) => `key:${n}`)];
    await client.pipeline([['FLUSHALL'], ['MSET', ...keys.flatMap((key) => [key, 1])]]);
    await moveHalfway(a);
    expect(await scan(client, ['SCAN'])).toEqual(new Set(keys));
    const [, size, listed, , , empty, after] = await client.pipeline([
      ['SET', c, 1],
      ['DBSIZE'],
      ['KEYS', '*'],
      ['INCR', a],
      ['FLUSHALL'],
      ['DBSIZE'],
      ['INCR', a],
    ]);
    expect([size, empty, after]).toEqual([keys.length + 1, 0, 1]);
    expect((listed as string[]).sort()).toEqual([...keys, c].sort());
  });

  it('SCAN misses no key of slots that change owner meanwhile', async () => {
    const client = await shared.client();
    const slots = await Promise.all(range(6).map(() => shared.slot()));
    const keys = slots.flatMap(({ a }) => range(60).map((n) => a + n));
    await client.pipeline([['FLUSHALL'], ['MSET', ...keys.flatMap((key) => [key, 1])]]);
    const seen = await scan(client, ['SCAN'], async () => {
      for (const { move, a } of slots) {
        await move();
        await client.call('GET', a);
      }
    });
    expect(seen).toEqual(new Set(keys));
  });

  it.each(['halfway', 'for good'])('HSCAN misses no field of a key that moves %s', async (how) => {
    const [client, { a, moveHalfway, move }] = await Promise.all([shared.client(), shared.slot()]);
    const fields = range(700).map((n) => `field:${n}`);
    await client.call('HSET', a, ...fields.flatMap((field) => [field, field]));
    const seen = await scan(client, ['HSCAN', a], () =>
      how === 'halfway' ? moveHalfway(a) : move(),
    );
    expect(seen).toEqual(new Set(fields));
  });
});
