// Tests scripts, transactions and blocking commands on a Redis Cluster while its slots move.

import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { sharedCluster } from '../../support/cluster.js';
import { errorIn } from '../../support/command-lines.js';
import { sendUntilRefused, untilBlockedOn } from '../../support/nodes.js';
import { IS_VALKEY } from '../../support/server-version.js';

const shared = sharedCluster();
const INCR = 'return redis.call("INCR", KEYS[1])';
const FORGE = 'redis.call("INCR", KEYS[1]) return redis.error_reply(ARGV[1])';

describe('scripts', () => {
  it('loads one that the importing node lacks, alone and in a transaction', async () => {
    const [client, { a, begin }] = await Promise.all([shared.client(), shared.slot()]);
    const [first, second] = [`${INCR} -- first`, `${INCR} -- second`];
    const shaOf = async (script: string) => {
      await client.call('EVAL', script, 1, a);
      return createHash('sha1').update(script).digest('hex');
    };
    const shas = [await shaOf(first), await shaOf(second)] as const;
    await client.call('DEL', a);
    await begin();
    expect(await client.call('EVALSHA', shas[0], 1, a)).toBe(1);
    const replies = await client.pipeline([['MULTI'], ['EVALSHA', shas[1], 1, a], ['EXEC']]);
    expect(replies.at(-1)).toEqual([2]);
    expect(errorIn(await client.call('EVALSHA', '0'.repeat(40), 1, a))).toMatch(/^NOSCRIPT/);
  });

  it.each(['at rest', 'migrating', 'importing', 'just moved'])(
    'runs a script only once when it writes and returns the text of a redirect, with its slot %s',
    async (state) => {
      const [client, { a, number, to, begin, moveHalfway, move }] = await Promise.all([
        shared.client(),
        shared.slot(),
      ]);
      await client.call('SET', a, 0);
      if (state === 'migrating') await begin();
      if (state === 'importing') await moveHalfway(a);
      if (state === 'just moved') await move();
      const where = `${number} ${formatAddress(to.address)}`;
      const forged = [`MOVED ${where}`, `ASK ${where}`, 'TRYAGAIN later', 'CLUSTERDOWN now'];
      const replies = await client.pipeline(
        forged.flatMap((text) => [
          ['EVAL', FORGE, 1, a, text],
          ['GET', a],
        ]),
      );
      expect(replies.map((it) => errorIn(it) || it)).toEqual(
        forged.flatMap((text, n) => [text, String(n + 1)]),
      );
    },
  );

  it('passes on the text of a redirect from a script with no key, and from a function', async () => {
    const [client, { a, begin }] = await Promise.all([shared.client(), shared.slot()]);
    const keyless = await client.call('EVAL', 'return redis.error_reply("TRYAGAIN later")', 0);
    expect(errorIn(keyless)).toBe('TRYAGAIN later');
    const library = `#!lua name=forge\nredis.register_function("forge", function(KEYS, ARGV) ${FORGE} end)`;
    expect(await client.call('FUNCTION', 'LOAD', library)).toBe('forge');
    await begin();
    expect(errorIn(await client.call('FCALL', 'forge', 1, a, 'TRYAGAIN later'))).toBe(
      'TRYAGAIN later',
    );
    expect(await client.call('GET', a)).toBe('1');
  });

  it('holds one until its keys are on one node', async () => {
    const [client, { a, b, from, moveHalfway, finish }] = await Promise.all([
      shared.client(),
      shared.slot(),
    ]);
    await client.call('MSET', a, 1, b, 2);
    await moveHalfway(b);
    const { reply } = await sendUntilRefused(from, 'TRYAGAIN', () =>
      client.call('EVAL', INCR, 2, a, b),
    );
    await finish();
    expect(await reply).toBe(2);
  });
});

describe('transactions', () => {
  it('runs one on the importing node, with what the proxy answers itself', async () => {
    const [client, { a, b, moveHalfway }] = await Promise.all([shared.client(), shared.slot()]);
    await client.call('MSET', a, 1, b, 2);
    await moveHalfway(a, b);
    const replies = await client.pipeline([
      ['MULTI'],
      ['INCR', a],
      ['CLIENT', 'GETNAME'],
      ['MGET', a, b],
      ['EXEC'],
      ['INCR', a],
    ]);
    expect(replies.slice(-2)).toEqual([[2, null, ['2', '2']], 3]);
  });

  it('holds one whose keys are apart, and runs it once', async () => {
    const [client, { a, b, from, moveHalfway, finish }] = await Promise.all([
      shared.client(),
      shared.slot(),
    ]);
    await client.call('MSET', a, 1, b, 2);
    await moveHalfway(a);
    // Valkey looks for a transaction's keys only at EXEC, and so sees that they are apart.
    const { reply } = await sendUntilRefused(from, IS_VALKEY ? 'TRYAGAIN' : 'ASK', () =>
      client.pipeline([['MULTI'], ['INCR', b], ['INCR', a], ['EXEC'], ['INCR', b]]),
    );
    await finish();
    expect((await reply).slice(-2)).toEqual([[3, 2], 4]);
  });

  it('follows a slot that moves between MULTI and EXEC', async () => {
    const [client, { a, move }] = await Promise.all([shared.client(), shared.slot()]);
    await client.pipeline([['MULTI'], ['INCR', a]]);
    await move();
    expect(await client.pipeline([['INCR', a], ['EXEC']])).toEqual(['QUEUED', [1, 2]]);
  });

  it('refuses one over two slots, and runs none of it', async () => {
    const [client, { a }, far] = await Promise.all([shared.client(), shared.slot(), shared.slot()]);
    const replies = await client.pipeline([['MULTI'], ['INCR', a], ['INCR', far.a], ['EXEC']]);
    expect(errorIn(replies[2])).toMatch(/^CROSSSLOT .*crossShard: split/);
    expect(errorIn(replies[3])).toMatch(/^EXECABORT/);
    expect(await client.call('EXISTS', a, far.a)).toBe(0);
  });

  it('splits one by slot on request, whatever state each slot is in', async () => {
    const client = await shared.client({ transactions: { crossShard: 'split' } });
    const [still, half, gone] = [await shared.slot(), await shared.slot(), await shared.slot()];
    const keys = [half.a, still.a, gone.a];
    await client.call('MSET', half.a, 10, still.a, 20, gone.a, 30);
    await half.moveHalfway(half.a);
    await gone.move();
    const replies = await client.pipeline([
      ['MULTI'],
      ...keys.map((key) => ['INCR', key]),
      ['MGET', ...keys],
      ['EXEC'],
      ['INCR', half.a],
    ]);
    expect(replies.slice(-2)).toEqual([[11, 21, 31, ['11', '21', '31']], 12]);
  });
});

describe('WATCH', () => {
  const incrementOf = (key: string) => [['MULTI'], ['INCR', key], ['EXEC']];

  it.each(['at rest', 'importing', 'just moved'])(
    'guards a key whose slot is %s',
    async (state) => {
      const [proxy, { a, moveHalfway, move }] = await Promise.all([shared.proxy(), shared.slot()]);
      const [client, rival] = [await proxy.connect(), await proxy.connect()];
      await client.call('SET', a, 0);
      if (state === 'importing') await moveHalfway(a);
      if (state === 'just moved') await move();
      expect(await client.pipeline([['WATCH', a], ['GET', a], ...incrementOf(a)])).toEqual([
        'OK',
        '0',
        'OK',
        'QUEUED',
        [1],
      ]);
      await client.call('WATCH', a);
      await rival.call('INCR', a);
      expect((await client.pipeline(incrementOf(a))).at(-1)).toBeNull();
      expect(await client.call('GET', a)).toBe('2');
    },
  );

  it('fails the transaction when the watched key has left its node', async () => {
    const [client, { a, b, moveHalfway }] = await Promise.all([shared.client(), shared.slot()]);
    await client.call('MSET', a, 0, b, 0);
    await client.call('WATCH', a);
    await moveHalfway(a);
    expect((await client.pipeline(incrementOf(b))).at(-1)).toBeNull();
    expect(await client.call('GET', b)).toBe('0');
  });

  it.each(['halfway', 'for good'])(
    'notices that a missing key was created on the node to which its slot has moved %s',
    async (how) => {
      const [proxy, { a, b, begin, move }] = await Promise.all([shared.proxy(), shared.slot()]);
      const [client, rival] = [await proxy.connect(), await proxy.connect()];
      await client.pipeline([
        ['SET', b, 0],
        ['WATCH', a],
      ]);
      await (how === 'halfway' ? begin() : move());
      await rival.call('SET', a, 1);
      expect((await client.pipeline(incrementOf(b))).at(-1)).toBeNull();
    },
  );

  it('notices a change to a second key that is still on the migrating node', async () => {
    const [proxy, { a, b, moveHalfway, finish }] = await Promise.all([
      shared.proxy(),
      shared.slot(),
    ]);
    const [client, rival] = [await proxy.connect(), await proxy.connect()];
    await client.call('MSET', a, 0, b, 0);
    await moveHalfway(a);
    expect(
      await client.pipeline([
        ['WATCH', a],
        ['WATCH', b],
      ]),
    ).toEqual(['OK', 'OK']);
    await rival.call('INCR', b);
    await finish();
    expect((await client.pipeline(incrementOf(a))).at(-1)).toBeNull();
  });
});

describe('blocking commands', () => {
  it('BLPOP follows its slot', async () => {
    const [proxy, { a, from, to, move }] = await Promise.all([shared.proxy(), shared.slot()]);
    const [client, producer] = [await proxy.connect(), await proxy.connect()];
    const replies = client.pipeline([
      ['BLPOP', a, 0],
      ['LLEN', a],
    ]);
    await untilBlockedOn([from], 1);
    await move();
    await untilBlockedOn([to], 1);
    await producer.call('RPUSH', a, 'x', 'y');
    expect(await replies).toEqual([[a, 'x'], 1]);
  });

  it('BLPOP waits on the importing node', async () => {
    const [proxy, { a, to, begin }] = await Promise.all([shared.proxy(), shared.slot()]);
    const [client, producer] = [await proxy.connect(), await proxy.connect()];
    await begin();
    expect(await client.call('BLPOP', a, 0.01)).toBeNull();
    const reply = client.call('BLPOP', a, 0);
    await untilBlockedOn([to], 1);
    await producer.call('RPUSH', a, 'x');
    expect(await reply).toEqual([a, 'x']);
  });

  it('XREAD from $ misses no entry that was added during the move', async () => {
    const [proxy, { a, from, moveHalfway, finish }] = await Promise.all([
      shared.proxy(),
      shared.slot(),
    ]);
    const [client, producer] = [await proxy.connect(), await proxy.connect()];
    await producer.call('XADD', a, '1-1', 'n', 1);
    const reply = client.call('XREAD', 'BLOCK', 0, 'STREAMS', a, '$');
    await untilBlockedOn([from], 1);
    await moveHalfway(a);
    await producer.call('XADD', a, '2-1', 'n', 2);
    await finish();
    expect(await reply).toEqual([[a, [['2-1', ['n', '2']]]]]);
  });
});
