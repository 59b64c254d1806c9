// A link is lost while its master lives on. A write is resent only if nothing of it can have run.

import { describe, it, type TestContext } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import type { Word } from '../../src/resp/encode.js';
import { ShardCounters } from '../../src/shard/counters.js';
import { nodeStateInInfo } from '../../src/shard/link/node-state.js';
import { readBacklog } from '../../src/shard/master/backlog-reader.js';
import { socketRuntime } from '../../src/shard/socket-runtime.js';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet, SHARD, type FleetSetup } from '../support/manual-failover.js';
import { callsOf } from '../support/nodes.js';
import { openRelay } from '../support/relay.js';

const CUT = 'cut-here';

/**
 * Sets up a relay that cuts the first link to carry CUT, either before the master has the bytes or
 * after it has replied.
 */
async function setUpCut(test: TestContext, when: 'before' | 'after', config: object = {}) {
  const setup = await setUpFleet(test);
  let isArmed = true;
  const address = await openRelay(
    test.onTestFinished,
    setup.master.address,
    (clientSide, serverSide) => {
      let isDoomed = false;
      clientSide.on('data', (chunk: Buffer) => {
        if (isArmed && chunk.includes(CUT)) [isArmed, isDoomed] = [false, true];
        if (isDoomed && when === 'before') clientSide.destroy();
        else serverSide.write(chunk);
      });
      serverSide.on(
        'data',
        (chunk: Buffer) => void (isDoomed ? clientSide.destroy() : clientSide.write(chunk)),
      );
    },
  );
  await setup.sentinel.call('SENTINEL', 'REMOVE', SHARD);
  await setup.sentinel.call('SENTINEL', 'MONITOR', SHARD, address.host, address.port, 1);
  const proxy = await setup.proxy(config);
  await test.expect.poll(() => proxy.replicasInRotation()).toBe(1);
  const client = await proxy.connect();
  await client.call('XGROUP', 'CREATE', 'stream', 'group', 0, 'MKSTREAM');
  return { ...setup, proxy, client };
}

const UNREPLICATED = "redis.set_repl(redis.REPL_NONE) return redis.call('INCR', KEYS[1])";
const TRACELESS: [string, string, Word[][]][] = [
  ['a DEL that finds nothing', 'del', [['DEL', CUT]]],
  [
    'a message in a transaction',
    'del',
    [['MULTI'], ['DEL', 'none'], ['PUBLISH', CUT, 1], ['EXEC']],
  ],
  ['a script that is not replicated', 'incr', [['EVAL', UNREPLICATED, 1, CUT]]],
  [
    "a read of a consumer's history",
    'xreadgroup',
    [['XREADGROUP', 'GROUP', 'group', CUT, 'BLOCK', 0, 'STREAMS', 'stream', 0]],
  ],
];

describe.concurrent.each(TRACELESS)('%s', (_, name, commands) => {
  it('gets INDOUBT, and runs once, when only its reply is lost', async (test) => {
    const { master, client } = await setUpCut(test, 'after');

    test.expect(codeOf((await client.pipeline(commands)).at(-1))).toBe('INDOUBT');
    test.expect(await callsOf(master, name)).toBe(1);
  });

  it('is resent when it never reached the master, though others have written', async (test) => {
    const { master, proxy, client } = await setUpCut(test, 'before');
    await master.call('SET', 'other', 1);

    await client.pipeline(commands);

    test.expect(await proxy.counter('resent_writes')).toBe(1);
    test.expect(await callsOf(master, name)).toBe(1);
  });
});

describe.concurrent('a batch header', () => {
  it('proves nothing once the master has started to refuse it', async (test) => {
    const { master, client } = await setUpCut(test, 'after');
    await master.call(
      'ACL',
      'SETUSER',
      'default',
      'resetchannels',
      '&__sentinel__:*',
      '&__keelway__:backlog:*',
    );

    test.expect(codeOf(await client.call('INCR', CUT))).toBe('INDOUBT');
    test.expect(await master.call('GET', CUT)).toBe('1');
  });

  it("is hidden from the proxy's subscribers", async (test) => {
    const { proxy, client } = await setUpCut(test, 'before');
    const subscriber = await proxy.connect();
    await subscriber.call('PSUBSCRIBE', '*');

    await client.call('SET', CUT, 1);
    await client.call('PUBLISH', 'news', 'first');

    test.expect(await subscriber.next()).toEqual(['pmessage', '*', 'news', 'first']);
  });

  it('is not sent with failover.inspectBacklog off', async (test) => {
    const setup = await setUpFleet(test, { sentinels: 1 });
    const proxy = await setup.proxy({ failover: { inspectBacklog: false } });
    await test.expect.poll(() => proxy.replicasInRotation()).toBe(1);
    const listener = await setup.connect(setup.master);
    await listener.call('SUBSCRIBE', '__keelway__:wait');

    await (await proxy.connect()).call('SET', 'key', 1);
    await setup.master.call('PUBLISH', '__keelway__:wait', 'first');

    test.expect(await listener.next()).toEqual(['message', '__keelway__:wait', 'first']);
  });
});

describe.concurrent('reading the backlog', () => {
  /**
   * Reads one SET from the backlog, using the master's replication state from before `meanwhile`
   * ran.
   */
  async function readAfter({ master, replica }: FleetSetup, meanwhile: Word[]) {
    const report = async () => nodeStateInInfo(String(await master.call('INFO', 'replication')))!;
    const from = (await report()).replication!.offset;
    await master.call('SET', 'wanted', 1);
    const replication = (await report()).replication!;
    await master.call(...(meanwhile as [string]));
    const options = parseSettings({ shards: [SHARD], sentinels: ['unused'] });
    const runtime = socketRuntime(options.backend);
    const context = { name: SHARD, options, runtime, log: console, counters: new ShardCounters() };
    const query = { master: master.address, alias: replica.address, replication, from };
    const syncs = (await master.info('stats')).sync_full;
    const stream = await new Promise((resolve) =>
      readBacklog(context, { ...query, to: replication.offset }, resolve),
    );
    return { stream, fullSyncs: Number((await master.info('stats')).sync_full) - Number(syncs) };
  }

  it('gives up without a full sync when the bytes have just left it', async (test) => {
    const setup = await setUpFleet(test, { sentinels: 0 });
    const flood = "for n = 1, 8 do redis.call('SET', 'big', string.rep('x', 500000)) end";
    await setup.master.call('CONFIG', 'SET', 'repl-backlog-size', '1mb');
    await setup.master.call('CLIENT', 'KILL', 'TYPE', 'replica');
    await setup.replica.kill();

    test.expect(await readAfter(setup, ['EVAL', flood, 0])).toEqual({ stream: null, fullSyncs: 0 });
  });

  it('is not tried when the master will not run the check', async (test) => {
    const setup = await setUpFleet(test, { sentinels: 0 });

    const outcome = await readAfter(setup, ['ACL', 'SETUSER', 'default', '-eval']);

    test.expect(outcome).toEqual({ stream: null, fullSyncs: 0 });
    test.expect((await setup.master.info('stats')).sync_partial_ok).toBe('0');
  });
});
