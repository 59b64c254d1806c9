// Commands whose keys lie on several shards are split and merged, or else refused whole.

import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PROTOCOLS } from '../../support/command-lines.js';
import { ProxyAndRedis, SHARDS } from '../../support/proxy-and-redis.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();
const keyPerShard = () => SHARDS.map((shard) => setup.tagOn(shard)) as [string, string, string];

describe.each(PROTOCOLS)('a split command in RESP%i', (protocol) => {
  it('treats a repeated key as Redis does', async () => {
    const { expectSame } = await setup.connect(protocol);
    const [a, b, c] = keyPerShard();
    await expectSame([
      `MSET ${a} 1 ${b} 2 ${a} 3`,
      `MGET ${a} ${b} ${c} ${a} ${b}`,
      ...['EXISTS', 'TOUCH', 'DEL', 'UNLINK'].map((name) => `${name} ${a} ${b} ${a} ${c} ${b}`),
    ]);
  });

  it('gives the same bytes as Redis in any pipeline', async () => {
    const { expectSame } = await setup.connect(protocol);
    const key = fc.nat(11).map((n) => `any:${protocol}:${n}`);
    const keys = fc.array(key, { minLength: 1, maxLength: 14, size: 'max' });
    const value = fc.constantFrom('', 'v', '\r\n$-1\r\n', 'x'.repeat(100), 'y'.repeat(5000));
    const line = fc.oneof(
      fc.tuple(fc.constantFrom('MGET', 'mget', 'DEL', 'UNLINK', 'EXISTS', 'TOUCH'), keys),
      fc.tuple(fc.constant('MSET'), fc.array(fc.tuple(key, value), { minLength: 1 })),
      fc.tuple(fc.constant('RPUSH'), key, value),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(line, { minLength: 1 }), async (lines) => {
        await expectSame(lines.map((words) => words.flat(2)));
      }),
      { seed: 20_240_611, numRuns: 100 },
    );
  });

  it('may name ten thousand keys', async () => {
    const { expectSame } = await setup.connect(protocol);
    const keys = Array.from({ length: 10_000 }, (_, n) => `many:${n}`);
    await expectSame([
      ['MSET', ...keys.slice(100).flatMap((key) => [key, key])],
      ['MGET', ...keys],
      ['DEL', ...keys],
    ]);
  });
});

describe('a split command', () => {
  it('writes each key to its own shard only', async () => {
    const { client } = await setup.connect();
    const [a, b, c] = keyPerShard();
    await client.call('MSET', a, 'a', b, 'b', c, 'c');
    expect(await Promise.all(SHARDS.map((n) => setup.node(n).call('MGET', a, b, c)))).toEqual([
      ['a', null, null],
      [null, 'b', null],
      [null, null, 'c'],
    ]);
  });

  it('writes nothing when its last key has no value', async () => {
    const { expectSame } = await setup.connect();
    const [a, b, c] = keyPerShard();
    await expectSame([`MSET ${a} 1 ${b} 2 ${c}`, `MGET ${a} ${b} ${c}`]);
  });

  async function fillMemory(shard: number) {
    await setup.node(shard).call('CONFIG', 'SET', 'maxmemory', 1);
    onTestFinished(
      async () => void (await setup.node(shard).call('CONFIG', 'SET', 'maxmemory', 0)),
    );
  }

  it('is in doubt when one shard refuses its part, and gives the error when all do', async () => {
    const { client } = await setup.connect();
    const [a, b] = keyPerShard();
    await fillMemory(1);
    expect(await client.raw('MSET', a, 1, b, 1)).toMatch(/^-INDOUBT .*some shards only.*OOM/);
    await fillMemory(0);
    expect(await client.raw('MSET', a, 2, b, 2)).toMatch(/^-OOM /);
    expect(await client.call('MGET', a, b)).toEqual(['1', null]);
  });

  it('never gives a partial result when one shard is down', async () => {
    const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
    const proxy = await testProxy(fleet, { failover: { holdMs: 100 } });
    const client = await proxy.connect();
    const [up, down] = [proxy.keyOn(0), proxy.keyOn(1)];
    await fleet.shards[1]!.nodes[0]!.kill();
    expect(await client.raw('MGET', up, down)).toMatch(/^-MASTERDOWN shard "shard-1"/);
    expect(await client.raw('EXISTS', down, up)).toMatch(/^-MASTERDOWN /);
    expect(await client.raw('MSET', up, 1, down, 1)).toMatch(/^-INDOUBT /);
    expect(await client.call('MGET', up, up)).toEqual(['1', '1']);
    expect(await client.raw('DEL', up, down)).toMatch(/^-INDOUBT /);
  });
});

describe('an atomic command', () => {
  it('runs on keys that share a shard without a hash tag', async () => {
    const { expectSame } = await setup.connect();
    const [from, to] = [setup.proxy.keyOn(1, 'from'), setup.proxy.keyOn(1, 'to')];
    await expectSame([`SET ${from} v`, `RENAME ${from} ${to}`, `MGET ${from} ${to}`]);
  });

  it('changes nothing when it is refused', async () => {
    const { client } = await setup.connect();
    const [a, b] = keyPerShard();
    expect(await client.raw('MSETNX', a, 1, b, 2)).toMatch(/^-CROSSSLOT /);
    expect(await client.call('EXISTS', a, b)).toBe(0);
  });

  it('says in its error that hash tags are turned off', async () => {
    const proxy = await testProxy(setup.fleet, { hashTags: false });
    const reply = await (await proxy.connect()).raw('RENAME', proxy.keyOn(0), proxy.keyOn(1));
    expect(reply).toMatch(/^-CROSSSLOT .*hashTags is off/);
  });

  it('is routed by the last STORE when it has two', async () => {
    const { client } = await setup.connect();
    const [a, b] = keyPerShard();
    for (const start of [`SORT ${a}`, `GEORADIUS ${a} 0 0 1 km`]) {
      const words = `${start} STORE ${a}:near STORE ${b}`.split(' ');
      expect(await client.raw(...words)).toMatch(/^-CROSSSLOT /);
    }
  });
});

describe('a pattern in SORT', () => {
  it("reads other keys when it has the list's hash tag", async () => {
    const { expectSame } = await setup.connect();
    const tag = setup.tagOn(2);
    const replies = await expectSame([
      `RPUSH ${tag} a b`,
      `MSET ${tag}:weight:a 2 ${tag}:weight:b 1`,
      `HSET ${tag}:a name Ann`,
      `SORT ${tag} BY nosort GET #`,
      `SORT ${tag} BY ${tag}:weight:* GET ${tag}:*->name`,
    ]);
    expect(replies.at(-1)).toBe('*2\r\n$-1\r\n$3\r\nAnn\r\n');
  });

  it.each(['weight:*', '*TAG', '{*}', '{a*}TAG', '{}TAG*', '*->TAG'])(
    'is refused when the data would choose the shard, as in %s',
    async (pattern) => {
      const { client } = await setup.connect();
      const tag = setup.tagOn(0);
      for (const option of ['BY', 'get']) {
        const reply = await client.raw('SORT', tag, option, pattern.replace('TAG', tag));
        expect(reply).toMatch(/^-CROSSSLOT /);
      }
    },
  );

  it('needs no hash tag when there is one shard', async () => {
    const client = await (
      await testProxy(await testFleet({ replicas: 0, sentinels: 0 }))
    ).connect();
    await client.call('RPUSH', 'list', 'a', 'b');
    await client.call('MSET', 'weight:a', 2, 'weight:b', 1);
    expect(await client.call('SORT', 'list', 'BY', 'weight:*')).toEqual(['b', 'a']);
  });
});
