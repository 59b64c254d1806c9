// `transactions.crossShard: split` runs a transaction over several shards as one on each.

import { expect, it } from 'vitest';
import { rawReplies } from '../../support/command-lines.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();

async function connectWithSplitting() {
  return (await testProxy(setup.fleet, { transactions: { crossShard: 'split' } })).connect();
}

function linesOf(script: string): string[] {
  const tags = setup.tagPerShard();
  return script.replace(/@(.)/g, (_, it: string) => tags['abc'.indexOf(it)]!).split('; ');
}

it('is suggested by the error for a transaction across shards', async () => {
  const { client } = await setup.connect();
  const replies = await rawReplies(client, linesOf('MULTI; INCR @a; INCR @b; EXEC'));
  expect(replies[2]).toMatch(/^-CROSSSLOT .*set transactions\.crossShard: split/);
  expect(replies[3]).toMatch(/^-EXECABORT .*set transactions\.crossShard: split/);
});

it.each([
  'MULTI; INCR @b; INCR @a; PING; INCR @b; GET @c; EXEC',
  'MULTI; MSET @a 1 @b 2 @c 3; MGET @c @a @b; DEL @a @c; EXEC',
  'MULTI; SADD @a 1 2; SADD @b 2 3; SINTER @a @b; INCR @a; SUNION @b @a; EXEC',
  'MULTI; SET @a 0; SELECT 1; SET @b 1; CLIENT GETNAME; GET @a; EXEC; GET @b; SELECT 0',
  'MULTI; SET @a 1; SET @b 1; NOSUCH; EXEC',
  'MULTI; SET @a 1; FLUSHDB; SET @b 1; SET @c 1; DBSIZE; EXEC',
])('gives the same replies as Redis to: %s', async (script) => {
  const [client, { direct }] = [await connectWithSplitting(), await setup.connect()];
  const lines = linesOf(`${script}; MGET @a @b @c`);
  expect(await rawReplies(client, lines)).toEqual(await rawReplies(direct, lines));
});

it.each([
  ['one atomic command over two shards', 'MULTI; SET @a 1; RENAME @a @b'],
  ['a transaction after WATCH', 'WATCH @a; MULTI; SET @a 1; SET @b 1'],
])('never splits %s', async (_, script) => {
  const replies = await rawReplies(
    await connectWithSplitting(),
    linesOf(`${script}; EXEC; EXISTS @a @b`),
  );
  const codes = replies.slice(-3).map((reply) => reply.split(/\s/)[0]);
  expect(codes).toEqual(['-CROSSSLOT', '-EXECABORT', ':0']);
});
