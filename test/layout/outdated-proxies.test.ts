// Tests proxies that missed a reshard, or whose config file gives an outdated layout.

import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ErrorReply } from '../support/connection.js';
import { clientsOf, recordOn } from '../support/nodes.js';
import type { TestProxy } from '../support/proxy.js';
import { openRelay } from '../support/relay.js';
import { kill, runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../support/reshard.js';
import { serve } from '../support/serve-process.js';

const messagesOf = ({ logs }: TestProxy) => logs.map(({ msg }) => String(msg)).join('\n');

describe('a proxy that starts with the old file', () => {
  it('follows a finished move from its first command, and warns', async () => {
    const setup = await setUpReshard();
    await runReshard(setup.old, setup.next);
    const proxy = await setup.proxy();
    const traffic = setup.traffic(await proxy.connect(), setup.moving);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(setup.next);
    expect(messagesOf(proxy)).toContain('the config file is stale');
    expect(Object.fromEntries(await proxy.info())).toMatchObject({
      layout_epoch: '2',
      layout_moving: '0',
      config_stale: '1',
    });
  });

  it('joins a move whose command has died', async () => {
    const setup = await setUpReshard();
    const command = spawnReshard(setup.old, setup.next, SLOW_RATE);
    await setup.underWay();
    await kill(command);
    const proxy = await setup.proxy();
    await setup.expectServed(await proxy.connect());
    expect(await proxy.counter('layout_moving')).toBe(1);
    await setup.expectKeysAt(setup.next);
  });

  it('serves the keys of a removed shard that has been shut down', async () => {
    const setup = await setUpReshard();
    await runReshard(setup.old, setup.next);
    await runReshard(setup.next, setup.old);
    await setup.target.kill();
    const traffic = setup.traffic(await (await setup.proxy(setup.next)).connect(), setup.moving);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(setup.old);
  });

  it('learns the new layout from a removed shard, when its file names no other', async () => {
    const setup = await setUpReshard({ shards: 2 });
    const other = { ...setup.next, shards: setup.next.shards.slice(1) };
    await runReshard(setup.old, other);
    const traffic = setup.traffic(await (await setup.proxy()).connect(), setup.moving);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(other);
  });

  it('is no longer stale after SIGHUP with the new file', async () => {
    const setup = await setUpReshard();
    const proxy = await serve(setup.old);
    const client = await proxy.connect();
    await runReshard(setup.old, setup.next);
    expect(await client.call('INFO', 'keelway')).toContain('config_stale:1');
    expect(await proxy.reload(setup.next)).toContain('settings reloaded');
    expect(await client.call('INFO', 'keelway')).toContain('config_stale:0');
    expect(proxy.output.stderr).not.toContain('restart');
    await setup.expectServed(client);
  });
});

describe('a proxy that misses a whole move', () => {
  it('fails no command and writes no key to its old shard, when it was frozen under load', async () => {
    const setup = await setUpReshard({ replicas: 1, sentinels: 1 });
    // The proxy freezes itself, between two callbacks. A signal from outside could stop it just before a
    // write to a node, and the documented answer to that is INDOUBT.
    const freezer = "process.on('SIGUSR2',()=>process.kill(process.pid,'SIGSTOP'))";
    const proxy = await serve(setup.old, {
      NODE_OPTIONS: `--import=data:text/javascript,${freezer}`,
    });
    const queue = setup.movingKey('queue');
    const popped = (await proxy.connect()).call('BLPOP', queue, 0);
    const blocked = () =>
      Promise.all(setup.masters.map(async (it) => (await it.info('clients')).blocked_clients));
    await expect.poll(blocked).toContain('1');
    const streams = [];
    for (let n = 0; n < 4; n++) {
      streams.push(setup.traffic(await proxy.connect(), setup.names.slice(30 * n, 30 * n + 30)));
    }
    await Promise.all(streams.map((it) => it.round()));

    proxy.child.kill('SIGUSR2');
    expect(await runReshard(setup.old, setup.next)).toMatch(
      /cut \d+ links of proxies that did not answer/,
    );
    await setup.target.call('RPUSH', queue, 'job');
    proxy.child.kill('SIGCONT');

    expect(await popped).toEqual([queue, 'job']);
    expect((await Promise.all(streams.map((it) => it.stop()))).flat()).toEqual([]);
    await setup.expectKeysAt(setup.next);
  });

  it('sends none of its held writes to an old shard, when it was cut off', async () => {
    const setup = await setUpReshard({ shards: 2 });
    let held: (() => void)[] | null = null;
    const address = await openRelay(
      onTestFinished,
      setup.source.address,
      (clientSide, serverSide) => {
        serverSide.pipe(clientSide);
        clientSide.on('data', (chunk) =>
          held ? held.push(() => serverSide.write(chunk)) : serverSide.write(chunk),
        );
      },
    );
    const proxy = await setup.proxy(setup.via(setup.old, 0, address));
    const [first, second] = [await proxy.connect(), await proxy.connect()];
    const [sent, unsent] = setup.moving as [string, string];
    await setup.expectServed(first);

    held = [];
    const sentReply = first.call('INCR', sent);
    await runReshard(setup.old, setup.next);
    await expect.poll(() => messagesOf(proxy)).toContain('the master cannot be used');
    const unsentReply = second.call('INCR', unsent);
    for (const send of held.splice(0)) send();
    held = null;

    setup.model.set(unsent, setup.model.get(unsent)! + 1);
    expect(await unsentReply).toBe(setup.model.get(unsent));
    // The proxy cannot know whether a write that it had sent has run, so it may report that.
    if (!((await sentReply) instanceof ErrorReply))
      setup.model.set(sent, setup.model.get(sent)! + 1);
    await setup.expectKeysAt(setup.next);
  });
});

it('finishes a move beside proxies that cannot read its record, and probe on at epoch 0', async () => {
  const setup = await setUpReshard();
  const command = spawnReshard(setup.old, setup.next, SLOW_RATE);
  await setup.underWay();
  await kill(command);
  for (let n = 0; n < 4; n++) {
    const connectionName = 'keelway:probe:0:0:none';
    const probe = new Redis({ ...setup.source.address, connectionName, retryStrategy: () => 0 });
    probe.on('error', () => {});
    onTestFinished(() => probe.disconnect());
    await probe.ping();
  }
  expect(await runReshard(setup.old, setup.next)).toContain('done in');
  await setup.expectKeysAt(setup.next);
});

it('restores a layout record that a node has lost', async () => {
  const setup = await setUpReshard();
  await setup.proxy();
  await runReshard(setup.old, setup.next);
  await setup.source.call('FLUSHALL');
  await expect.poll(() => recordOn(setup.source)).toMatchObject({ epoch: 2 });
});

describe('two proxies with the shards in another order', () => {
  async function setUpPair(placement: string) {
    const setup = await setUpReshard({ keys: 0 });
    const config = { ...setup.next, placement };
    await setup.proxy(config);
    for (const master of setup.masters) {
      await expect.poll(() => clientsOf(master, 'keelway:probe')).toHaveLength(1);
    }
    return { setup, second: await setup.proxy({ ...config, shards: config.shards.toReversed() }) };
  }

  it('log their disagreement under jedis', async () => {
    const { second } = await setUpPair('jedis');
    await expect.poll(() => second.counter('disagreeing_proxies')).toBe(1);
    expect(second.logs.find(({ msg }) => String(msg).includes('disagrees'))).toMatchObject({
      level: 50,
      proxies: [expect.stringMatching(/^127\.0\.0\.1:\d+$/)],
    });
  });

  it('agree under slots', async () => {
    const { setup, second } = await setUpPair('slots');
    for (const master of setup.masters) {
      await expect.poll(() => clientsOf(master, 'keelway:probe')).toHaveLength(2);
      const probes = await clientsOf(master, 'keelway:probe');
      expect(new Set(probes.map((it) => / name=(\S+)/.exec(it)![1])).size).toBe(1);
    }
    expect(await second.counter('disagreeing_proxies')).toBe(0);
    expect(messagesOf(second)).not.toContain('disagrees');
  });
});
