// A write that a node refuses with READONLY did not run, and is retried in its place.

import { describe, it, type TestContext } from 'vitest';
import { findRedis } from '../../src/operations/local-fleet/redis-binary.js';
import type { Word } from '../../src/resp/encode.js';
import { setUpFleet } from '../support/manual-failover.js';
import { pauseWrites, resumeWrites } from '../support/nodes.js';

const PUSH = "return redis.call('RPUSH', KEYS[1], ARGV[1])";

/**
 * Makes the master a replica while `commands` are in flight, so that it refuses them, and then a
 * master again.
 */
async function refuseOnce(test: TestContext, commands: Word[][]) {
  const setup = await setUpFleet(test, { shards: 2, replicas: 0, sentinels: 0 });
  const { master, fleet } = setup;
  // The master will replicate this frozen node, which never sends the data that would replace its
  // own.
  const frozenNode = fleet.shards.pop()!.nodes[0]!;
  frozenNode.freeze();
  const client = await (await setup.proxy()).connect();
  await client.call('SET', 'before', 1);

  await pauseWrites(master);
  const replies = client.pipeline(commands);
  await setup.stopped();
  await master.call('REPLICAOF', frozenNode.address.host, frozenNode.address.port);
  await resumeWrites(master);
  // Before Redis 7, a script's refusal is counted as an ERR.
  const refusal = findRedis().majorVersion < 7 ? /READONLY|ERR/ : /READONLY/;
  await test.expect.poll(() => master.call('INFO', 'errorstats')).toMatch(refusal);
  await master.call('REPLICAOF', 'NO', 'ONE');
  return { replies: await replies, list: await master.call('LRANGE', 'list', 0, -1) };
}

describe.concurrent('a write refused with READONLY', () => {
  it('is retried in order, with the reads between', async (test) => {
    const outcome = await refuseOnce(test, [
      ['RPUSH', 'list', 'a'],
      ['LLEN', 'list'],
      ['RPUSH', 'list', 'b'],
      ['RPUSH', 'list', 'c'],
    ]);

    test.expect(outcome).toEqual({ replies: [1, 1, 2, 3], list: ['a', 'b', 'c'] });
  });

  it('is retried when the refusal comes from inside a script', async (test) => {
    const outcome = await refuseOnce(test, [
      ['EVAL', PUSH, 1, 'list', 'a'],
      ['EVAL', PUSH, 1, 'list', 'b'],
    ]);

    test.expect(outcome).toEqual({ replies: [1, 2], list: ['a', 'b'] });
  });

  it('keeps its place behind a refused script', async (test) => {
    const outcome = await refuseOnce(test, [
      ['EVAL', PUSH, 1, 'list', 'a'],
      ['RPUSH', 'list', 'b'],
    ]);

    test.expect(outcome).toEqual({ replies: [1, 2], list: ['a', 'b'] });
  });

  it('is retried with its whole transaction', async (test) => {
    const outcome = await refuseOnce(test, [
      ['MULTI'],
      ['RPUSH', 'list', 'a'],
      ['RPUSH', 'list', 'b'],
      ['EXEC'],
      ['RPUSH', 'list', 'c'],
    ]);

    test.expect(outcome.replies).toEqual(['OK', 'QUEUED', 'QUEUED', [1, 2], 3]);
    test.expect(outcome.list).toEqual(['a', 'b', 'c']);
  });

  it('is retried when it is a script inside a transaction', async (test) => {
    const outcome = await refuseOnce(test, [['MULTI'], ['EVAL', PUSH, 1, 'list', 'a'], ['EXEC']]);

    test.expect(outcome).toEqual({ replies: ['OK', 'QUEUED', [1]], list: ['a'] });
  });
});

describe.concurrent('a script that writes and then returns an error like a refusal', () => {
  it.for([0, 1])('runs once, and its reply stands, with %i replicas', async (replicas, test) => {
    const setup = await setUpFleet(test, { replicas });
    const client = await (await setup.proxy()).connect();
    const text = "READONLY You can't write against a read only replica.";
    const script = "redis.call('INCR', KEYS[1]) return redis.error_reply(ARGV[1])";

    test.expect(await client.raw('EVAL', script, 1, 'count', text)).toBe(`-${text}\r\n`);
    test.expect(await setup.master.call('GET', 'count')).toBe('1');
  });
});
