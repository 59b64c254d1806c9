// Every command with keys runs on their shard and gives the same bytes as a plain Redis, with the
// server's command table and with the bundled one.

import { createHash } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { ARRAY_SEED, ATOMIC, RECENT, SEED, SINGLE_KEY, SPLIT } from './sample-commands.js';
import { PROTOCOLS, rawReplies } from '../../support/command-lines.js';
import { Connection } from '../../support/connection.js';
import { ProxyAndRedis, SHARDS } from '../../support/proxy-and-redis.js';

const SCRIPT = `return {redis.call('GET', KEYS[1]), ARGV[1]}`;
const LIBRARY = `#!lua name=samples
redis.register_function{function_name='first', flags={'no-writes'},
  callback=function(keys) return redis.call('GET', keys[1]) end}`;
/** The replies to these commands hold the time since something happened. */
const TIMED = /^(OBJECT IDLETIME|XINFO CONSUMERS)/;

type Listed = [string, number, string[], number, number, ...unknown[]];

describe.each([
  ["the server's command table", []],
  ['the bundled table, when COMMAND is denied', ['user default on nopass ~* &* +@all -command']],
])('with %s', (_, nodeConfig) => {
  const setup = new ProxyAndRedis(nodeConfig);
  let listed: Listed[];
  let placeholders: Record<string, string | Buffer>;

  beforeAll(async () => {
    const commands = (await setup.redis.call('COMMAND')) as Listed[];
    listed = commands.flatMap((entry) => [entry, ...((entry[9] ?? []) as Listed[])]);
    for (const node of [setup.redis, ...SHARDS.map((shard) => setup.node(shard))]) {
      await node.call('SCRIPT', 'LOAD', SCRIPT);
      if (nameOf('FCALL')) await node.call('FUNCTION', 'LOAD', LIBRARY);
    }
    const direct = await Connection.open(setup.redis.address);
    await direct.call('SET', 'dumped', 'value');
    const dump = await direct.raw('DUMP', 'dumped');
    direct.close();
    placeholders = {
      '<dump>': Buffer.from(dump.slice(dump.indexOf('\n') + 1, -2), 'latin1'),
      '<script>': SCRIPT,
      '<sha>': createHash('sha1').update(SCRIPT).digest('hex'),
    };
  });

  /**
   * Returns the sample's command name as the server lists it, or undefined if the server is too old
   * for it.
   */
  function nameOf(sample: string): string | undefined {
    const [first, second] = sample.toLowerCase().split(' ');
    return [`${first}|${second}`, first].find((it) => listed.some(([name]) => name === it));
  }

  /** The bundled table lists Redis's commands, and so lacks Valkey's DELIFEQ. */
  function isServed(sample: string): boolean {
    const name = nameOf(sample);
    return name !== undefined && !(name === 'delifeq' && nodeConfig.length > 0);
  }

  /** `tagOf` gives the hash tag for the sample's nth key. */
  function wordsOf(sample: string, tagOf: (n: number) => string) {
    let keys = 0;
    return sample
      .split(' ')
      .map((word) => placeholders[word] ?? word.replace(/^@/, () => tagOf(keys++)));
  }

  it('says in the log whether the table is the bundled one', () => {
    const isWarned = setup.proxy.logs.some(({ msg }) => /refuses COMMAND/.test(String(msg)));
    expect(isWarned).toBe(nodeConfig.length > 0);
  });

  it('has a sample of every command that has keys', () => {
    const sampled = new Set([...SINGLE_KEY, ...RECENT, ...ATOMIC, ...SPLIT].map(nameOf));
    const missing = listed
      .filter(([, , flags, firstKey]) => firstKey > 0 || flags.includes('movablekeys'))
      .filter(([, , flags]) => !flags.some((it) => /^(admin|pubsub|module|blocking)$/.test(it)))
      .map(([name]) => name)
      // What Valkey lists as the key of CLUSTERSCAN is its cursor.
      .filter((name) => !sampled.has(name) && !['watch', 'migrate', 'clusterscan'].includes(name));
    expect(missing).toEqual([]);
  });

  describe.each(PROTOCOLS)('in RESP%i', (protocol) => {
    it.each([
      ['single-key commands', [...SINGLE_KEY, ...RECENT]],
      ['multi-key commands within a shard', [...ATOMIC, ...SPLIT]],
    ])('%s give the same bytes, on their own shard', async (_, samples) => {
      const { client, direct } = await setup.connect(protocol);
      // Two shards are tried, since a command that is routed by the wrong word may reach one of
      // them by luck.
      for (const shard of [1, 2]) {
        for (const sample of samples.filter(isServed)) {
          const tag = setup.tagOn(shard);
          const seed = sample.includes('@array') ? [ARRAY_SEED] : SEED;
          const lines = [...seed, sample].map((line) => wordsOf(line, () => tag));
          const [actual, expected] = await Promise.all(
            [client, direct].map(async (connection) => {
              const reply = (await rawReplies(connection, lines)).at(-1)!;
              return TIMED.test(sample) ? reply.replace(/:\d+/g, ':0') : reply;
            }),
          );
          expect.soft(expected, sample).not.toMatch(/^-/);
          expect.soft(actual, sample).toBe(expected);
        }
      }
      for (const shard of SHARDS) {
        const keys = (await setup.node(shard).call('KEYS', '*')) as string[];
        expect(keys.filter((key) => setup.proxy.shardOf(key) !== shard)).toEqual([]);
        await setup.node(shard).call('FLUSHALL');
      }
    });
  });

  it('refuses an atomic command when any one of its keys is on another shard', async () => {
    const { client } = await setup.connect();
    for (const sample of ATOMIC.filter(nameOf)) {
      const [home, away] = [setup.tagOn(0), setup.tagOn(1)];
      for (let stray = 0; stray < sample.split('@').length - 1; stray++) {
        const words = wordsOf(sample, (n) => (n === stray ? away : home));
        expect.soft(await client.raw(...words), words.join(' ')).toMatch(/^-CROSSSLOT .*\{/);
      }
    }
  });

  it('gives the same errors as Redis for a wrong type, count or option', async () => {
    const { expectSame } = await setup.connect();
    const tag = setup.tagOn(2);
    const mistakes = [
      ...['GET @list', 'INCR @string', 'SET @string v EX 0', 'LSET @absent 0 v'],
      ...['ZUNION x @zset', 'ZUNION 0 @zset', 'ZUNION -1 @zset', 'ZUNION 3 @zset @zset2'],
      ...['ZUNIONSTORE @absent 9 @zset', 'EVAL <script> 2 @string', 'EVAL <script> -1'],
      ...['XREAD COUNT 1 STREAMS', 'XREAD COUNT 1 @stream 0', 'XREAD STREAMS @stream @absent 0'],
      ...['SORT @list STORE', 'SORT @list LIMIT 0', 'GEORADIUS @geo 15 37 200 km STORE'],
      ...['MSETNX @absent 1 @absent2', 'OBJECT ENCODING', 'XINFO STREAM @absent'],
    ];
    const replies = await expectSame([...SEED, ...mistakes].map((it) => wordsOf(it, () => tag)));
    expect(replies.slice(SEED.length).filter((reply) => reply[0] !== '-')).toEqual([]);
  });
});
