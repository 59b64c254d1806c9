// ZUNION, ZINTER, ZDIFF, the counts of intersections and XREAD give the bytes of one Redis, wherever
// their keys are.

import { describe, expect, it } from 'vitest';
import { fuzz, TIMEOUT_MS, type SeededRandom } from '../../fuzz/random.js';
import { PROTOCOLS, rawReplies } from '../../support/command-lines.js';
import {
  ClusterProxyAndRedis,
  ProxyAndRedis,
  SHARDS,
  type RedisComparison,
} from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';

type Words = string[];

const MEMBERS = ['', 'a', 'ab', 'B', '1', '10', '9', 'é', '\u{ffff}', '😀', '\0', '\r\n*2'];
const NUMBERS = '0 -0 1 1 -1 2 0.1 0.2 0.3 1e16 -1e16 1e308 inf +inf -inf .5 5. 1E-7'.split(' ');
const MISTAKES = ['', 'nan', '1e400', '1e-400', ' 1', '1x', '-1', '9223372036854775808', 'LIMIT'];
const IDS = ['0', '0-0', '1', '2-0', '3', '9', '$', '0', '1-1'];

/** Any bits make a double, so these have every exponent. */
function anyDouble(random: SeededRandom): string {
  const bytes = Buffer.from(Array.from({ length: 8 }, () => random.below(256)));
  const value = random.pick([
    bytes.readDoubleBE(),
    random.below(2 ** 31) / 10 ** random.below(14),
    random.below(2 ** 20) * 2 ** (random.below(110) - 50),
    random.below(1000) * 10 ** random.below(30),
    2 ** (random.below(2098) - 1074),
  ]);
  return Number.isFinite(value) ? String(value) : '1';
}

const numberFrom = (random: SeededRandom) =>
  random.oneIn(4) ? anyDouble(random) : random.pick(NUMBERS);

function setsFor(key: string, random: SeededRandom): Words[] {
  if (random.oneIn(15)) return random.pick([[], [['SET', key, 'text']]]);
  const members = MEMBERS.filter(() => !random.oneIn(4));
  if (random.oneIn(5)) return [['SADD', key, ...members]];
  return [['ZADD', key, ...members.flatMap((member) => [numberFrom(random), member])]];
}

function withMistake(words: Words, from: number, random: SeededRandom): Words {
  if (!random.oneIn(6)) return words;
  if (words.length <= from) return [...words, random.pick([...MISTAKES, 'WITHSCORES'])];
  if (random.oneIn(3)) return words.slice(0, -1);
  return words.with(from + random.below(words.length - from), random.pick(MISTAKES));
}

function algebraOn(name: string, keys: Words, random: SeededRandom): Words {
  const limit = () => ['limit', random.pick(['0', '1', '3', '9223372036854775807'])];
  const weighted = [
    () => ['WEIGHTS', ...keys.map(() => numberFrom(random))],
    () => ['WEIGHTS', ...keys.map(() => random.pick(['0', '-0', '1', 'inf', '-Infinity']))],
    () => ['Aggregate', random.pick(['SUM', 'min', 'MAX', 'COUNT'])],
  ];
  const isCount = name.endsWith('CARD');
  const options = isCount ? [limit] : name === 'ZDIFF' ? [() => []] : weighted;
  const words = [name, String(keys.length), ...keys];
  const given = random.list(3, () => random.pick<() => Words>(options)()).flat();
  if (!isCount && !random.oneIn(4)) given.push('WITHSCORES');
  return withMistake([...words, ...given], words.length, random);
}

function compare(setup: RedisComparison, keyOn: (shard: number, name: string) => string): void {
  const keysNamed = (name: string) =>
    SHARDS.flatMap((shard) => {
      const key = keyOn(shard, name + shard);
      return [key, `{${key}}beside`];
    });
  const someOf = (keys: Words, random: SeededRandom) =>
    Array.from({ length: 2 + random.below(4) }, () => random.pick(keys));

  describe.each(PROTOCOLS)('in RESP%i', { timeout: TIMEOUT_MS }, (protocol) => {
    it('combines sorted sets and sets', async () => {
      const { expectSame } = await setup.connect(protocol);
      const [sorted, plain] = [keysNamed('sorted'), keysNamed('plain')];
      await fuzz(40, async (random) => {
        const names = ['ZUNION', 'ZUNION', 'ZINTER', 'ZINTER', 'ZDIFF', 'ZINTERCARD', 'SINTERCARD'];
        await expectSame([
          ['FLUSHALL'],
          ...sorted.flatMap((key) => setsFor(key, random)),
          ...plain.slice(1).map((key) => ['SADD', key, ...MEMBERS.filter(() => !random.oneIn(4))]),
          ...random.list(80, () => {
            const name = random.pick(names);
            const keys = name === 'SINTERCARD' ? [...plain, ...plain, sorted[0]!] : sorted;
            return algebraOn(name, someOf(keys, random), random);
          }),
        ]);
      });
    });

    it('writes every score as the nodes do', async () => {
      const { client, direct } = await setup.connect(protocol);
      const [key, , absent] = keysNamed('scores') as [string, string, string];
      await fuzz(8, async (random) => {
        const pairs = Array.from({ length: 2000 }, (_, n) => [anyDouble(random), `m${n}`]).flat();
        const union = ['ZUNION', '2', key, absent, 'WEIGHTS', random.pick(['1', '-1', '0.1']), '1'];
        const lines = [
          ['DEL', key],
          ['ZADD', key, ...pairs],
          [...union, 'WITHSCORES'],
        ];
        const [actual, expected] = await Promise.all(
          [client, direct].map(async (it) => (await rawReplies(it, lines))[2]!.split('\r\n')),
        );
        expect(expected!.length).toBeGreaterThan(2000);
        expect(actual).toEqual(expected);
      });
    });

    it('reads streams', async () => {
      const { expectSame } = await setup.connect(protocol);
      const streams = keysNamed('stream');
      await fuzz(20, async (random) => {
        const filling = (key: string) =>
          random.oneIn(10)
            ? [['SET', key, 'text']]
            : random.list(4, () => key).map((_, n) => ['XADD', key, `${n + 1}-0`, 'of', key]);
        const read = () => {
          const keys = someOf(streams, random);
          const options = random.oneIn(15)
            ? random.pick([['NOACK'], ['COUNT', 'x'], ['COUNT'], ['GROUP', 'a', 'b']])
            : random.list(2, () => ['COUNT', random.pick(['0', '1', '2', '-1'])]).flat();
          const words = ['XREAD', ...options, 'STREAMS', ...keys];
          const ids = keys.map(() => random.pick(random.oneIn(15) ? ['>', '+', 'x'] : IDS));
          return withMistake([...words, ...ids], words.length, random);
        };
        await expectSame([['FLUSHALL'], ...streams.flatMap(filling), ...random.list(60, read)]);
      });
    });
  });
}

describe('across shards', () => {
  const setup = new ProxyAndRedis();
  compare(setup, (shard, name) => setup.proxy.keyOn(shard, name));

  it('sends a command whose keys share a shard as it is', async () => {
    const { client } = await setup.connect();
    const tag = setup.tagOn(1);
    await setup.askMasters('CONFIG', 'RESETSTAT');
    await rawReplies(client, [`ZUNION 2 ${tag}a ${tag}b`, `XREAD STREAMS ${tag}a ${tag}b 0 0`]);
    const stats = (await setup.askMasters('INFO', 'commandstats')).join('');
    expect(stats.match(/(zunion|xread):calls=\d+/g)!.sort()).toEqual([
      'xread:calls=1',
      'zunion:calls=1',
    ]);
  });

  it('refuses what it cannot merge', async () => {
    const { client } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    const lines = [`XREAD BLOCK 1 STREAMS ${a} ${b} 0 0`, ['ZUNION', '2', a, b, 'WITHSCORES\0']];
    for (const reply of await rawReplies(client, lines)) expect(reply).toMatch(/^-CROSSSLOT /);
  });

  it('merges inside a split transaction', async () => {
    const proxy = await testProxy(setup.fleet, { transactions: { crossShard: 'split' } });
    const { direct } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    const lines = [
      ...['MULTI', `ZADD ${a} 0.1 x 2 y`, `ZADD ${b} 0.2 x`, `XADD ${b}s 1-0 f v`],
      ...[`ZUNION 2 ${a} ${b} WITHSCORES`, `ZDIFF 2 ${a} ${b} NONSENSE`],
      ...[`XREAD BLOCK 0 STREAMS ${a}s ${b}s 0 0`, 'EXEC'],
    ];
    expect(await rawReplies(await proxy.connect(), lines)).toEqual(await rawReplies(direct, lines));
  });
});

describe('across the slots of a cluster', () => {
  const setup = new ClusterProxyAndRedis();
  // Two of the slots share a master, which refuses a command that names both.
  compare(setup, (shard, name) => setup.fleet.keyOn(shard % 2, name));
});
