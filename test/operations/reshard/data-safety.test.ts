// A move waits or refuses wherever going on could lose a key's value.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { bulk } from '../../../src/resp/encode.js';
import { ErrorReply } from '../../support/connection.js';
import { keysOn, recordOn } from '../../support/nodes.js';
import { openRelay } from '../../support/relay.js';
import { kill, runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../../support/reshard.js';

const REPLICATED = { shards: 2, replicas: 1, sentinels: 1 };
const SHORT_HOLD = { failover: { holdMs: 300 } };

/** Leaves a move begun, with most keys still at their old home. */
async function stageHalfMove(options: Parameters<typeof setUpReshard>[0] = {}) {
  const setup = await setUpReshard({ shards: 2, ...options });
  const run = spawnReshard(setup.old, setup.next, SLOW_RATE);
  await setup.underWay();
  await kill(run);
  const left = await keysOn(setup.source);
  const arrived = await keysOn(setup.target);
  return {
    ...setup,
    unmoved: setup.moving.filter((it) => left.includes(it) && !arrived.includes(it)),
  };
}

describe('with a replica that is down', () => {
  it.each([
    ['old', 0],
    ['new', 1],
  ])('on the %s shard, a move refuses unless that is waived', async (_, shard) => {
    const setup = await setUpReshard(REPLICATED);
    await setup.fleet.shards[shard].nodes[1].kill();
    await expect(runReshard(setup.old, setup.next)).rejects.toThrow(
      /replica .* is down.*--without-replicas/,
    );
    expect(await recordOn(setup.source)).toBeNull();

    await runReshard(setup.old, setup.next, { waivesReplicas: true });
    await setup.expectKeysAt(setup.next);
  });

  it('a move goes on while a replica of the same priority follows', async () => {
    const setup = await setUpReshard({ ...REPLICATED, replicas: 2 });
    await setup.fleet.shards[1].nodes[1].kill();
    await runReshard(setup.old, setup.next);
    await setup.expectKeysAt(setup.next);
  });

  it('no key moves midway until it is back', async () => {
    const setup = await stageHalfMove({ ...REPLICATED, settings: SHORT_HOLD });
    const [key] = setup.unmoved;
    const replica = setup.fleet.shards[1].nodes[1];
    await replica.kill();
    const client = await (await setup.proxy()).connect();

    expect(await client.call('GET', key)).toHaveProperty(
      'message',
      expect.stringMatching(/is down/),
    );
    expect(await setup.source.call('EXISTS', key)).toBe(1);

    await replica.restart();
    await expect.poll(() => client.call('GET', key)).toBe(String(setup.model.get(key)));
  });

  it('a command that waited for it does not run once its client has left', async () => {
    const setup = await stageHalfMove(REPLICATED);
    const [key] = setup.unmoved;
    const proxy = await setup.proxy();
    const [impatient, patient] = [await proxy.connect(), await proxy.connect()];
    await patient.call('GET', setup.unmoved[1]);
    const replica = setup.fleet.shards[1].nodes[1];
    replica.freeze();
    impatient.call('INCR', key).catch(() => {});
    await sleep(500);
    impatient.socket.end();
    await sleep(200);
    replica.thaw();
    await impatient.closed;
    expect(await patient.call('GET', key)).toBe(String(setup.model.get(key)));
  });

  it('proxies move keys while a reshard that waives it is running', async () => {
    const setup = await setUpReshard(REPLICATED);
    await setup.fleet.shards[1].nodes[1].kill();
    const client = await (await setup.proxy()).connect();
    spawnReshard(setup.old, setup.next, [...SLOW_RATE, '--without-replicas']);
    await setup.underWay();
    await setup.expectServed(client);
  });
});

it('refuses a new shard without a replica under writes.ack: replica', async () => {
  const setup = await setUpReshard({ settings: { writes: { ack: 'replica' } }, sentinels: 1 });
  await expect(runReshard(setup.old, setup.next)).rejects.toThrow(/no replica to promote/);
});

it.each(['tagged', 'declared'])(
  'brings a key from every database to a script that selects one, with scripts.keys: %s',
  async (keys) => {
    const setup = await setUpReshard({ shards: 2, settings: { scripts: { keys } } });
    const key = setup.movingKey('elsewhere');
    const script = "redis.call('SELECT', 3) return redis.call('INCRBY', KEYS[1], ARGV[1])";
    const client = await (await setup.proxy()).connect();
    await client.call('EVAL', script, 1, key, 100);
    const run = spawnReshard(setup.old, setup.next, SLOW_RATE);
    await setup.underWay();
    await kill(run);

    expect(await client.call('EVAL', script, 1, key, 1)).toBe(101);
    await runReshard(setup.old, setup.next);
    expect(await client.call('EVAL', script, 1, key, 1)).toBe(102);
  },
);

describe('a key that is on both shards', () => {
  const fields = Array.from({ length: 600 }, (_, n) => `field:${n}`);
  const VALUES = {
    string: (key, last) => ['SET', key, last],
    list: (key, last) => ['RPUSH', key, ...fields, last],
    set: (key, last) => ['SADD', key, ...fields, last],
    hash: (key, last) => ['HSET', key, ...fields, 'last', last],
    zset: (key, last) => ['ZADD', key, '+inf', 'first', 0.1, last],
    stream: (key, last) => ['XADD', key, '1-1', 'last', last],
  };

  it('moves if the copies are equal, and stays with an error if they are not', async () => {
    const setup = await stageHalfMove();
    const client = await (await setup.proxy()).connect();
    for (const [type, write] of Object.entries(VALUES)) {
      const [same, different] = [setup.movingKey(`same-${type}`), setup.movingKey(`other-${type}`)];
      for (const master of setup.masters) await master.call(...write(same, 'a'));
      await setup.source.call(...write(different, 'a'));
      await setup.target.call(...write(different, 'b'));

      const replies = await client.pipeline([same, different].map((key) => ['TYPE', key]));

      expect(replies[0]).toBe(type);
      expect(replies[1], type).toHaveProperty('message', expect.stringMatching(/the two differ/));
      expect(await setup.source.call('EXISTS', same, different)).toBe(1);
    }
  });

  it('stops the move if only one copy expires, until one has been deleted', async () => {
    const setup = await stageHalfMove();
    const [key] = setup.unmoved;
    await setup.target.call('SET', key, setup.model.get(key), 'EX', 1000);
    await expect(runReshard(setup.old, setup.next)).rejects.toThrow(
      /is on both "?shard.*the two differ/,
    );

    await setup.target.call('DEL', key);
    await runReshard(setup.old, setup.next);
    await setup.expectKeysAt(setup.next);
  });
});

describe('with a new shard that lacks a module', () => {
  const MARK = 'value-of-a-module';

  /** The old shard claims a module, and the new one cannot read the dump of a value with MARK in it. */
  async function setUpModule() {
    const setup = await setUpReshard({ shards: 2, keys: 2000, settings: SHORT_HOLD });
    const rewriting = (from: string, to: string) => (chunk: Buffer) =>
      Buffer.from(chunk.toString('latin1').replaceAll(from, to), 'latin1');
    const listed = '# Modules\r\nmodule:name=search,ver=2\r\n';
    const source = await openRelay(onTestFinished, setup.source.address, (near, far) => {
      near.pipe(far);
      far.on('data', (chunk: Buffer) => {
        const text = chunk.toString('latin1');
        near.write(
          text.replace(/\$\d+\r\n# Modules\r\n(module:.*\r\n)*\r\n/, String(bulk(listed))),
          'latin1',
        );
      });
    });
    const target = await openRelay(onTestFinished, setup.target.address, (near, far) => {
      far.pipe(near);
      near.on('data', (chunk: Buffer) => far.write(rewriting(MARK, MARK.toUpperCase())(chunk)));
    });
    const [old, next] = [setup.old, setup.via(setup.next, 1, target)].map((it) =>
      setup.via(it, 0, source),
    );
    return { ...setup, old, next, key: setup.movingKey('module') };
  }

  it('a dry run finds the one key that needs it, and otherwise warns', async () => {
    const { old, next, source, key } = await setUpModule();
    const dryRun = () => runReshard(old, next, { isDryRun: true });
    expect(await dryRun()).toMatch(/warning: shard "shard-1" lacks the module search/);
    await source.call('RPUSH', key, MARK);
    await expect(dryRun()).rejects.toThrow(/cannot be moved to shard "shard-1".*of type list/);
  });

  it('such a key that appears midway fails its own commands only', async () => {
    const setup = await setUpModule();
    const client = await (await setup.proxy(setup.old)).connect();
    const run = spawnReshard(setup.old, setup.next, SLOW_RATE);
    await setup.underWay();
    await kill(run);
    await setup.source.call('RPUSH', setup.key, MARK);

    const replies = await client.pipeline(
      [setup.key, ...setup.names].map((key) => ['EXISTS', key]),
    );

    expect(replies.filter((it) => it instanceof ErrorReply)).toEqual([replies[0]]);
    expect(replies[0]).toHaveProperty('message', expect.stringMatching(/cannot restore/));
  });
});
