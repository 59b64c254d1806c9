import { describe, expect, it, onTestFinished } from 'vitest';
import { serve } from '../support/serve-process.js';
import { clientsOf } from '../support/manual-failover.js';
import { ErrorReply } from '../support/connection.js';
import type { TestProxy } from '../support/proxy.js';
import { openRelay } from '../support/relay.js';
import { CRAWL, kill, move, recordOn, spawnMove, stageMove } from '../support/reshard.js';

const messagesOf = ({ logs }: TestProxy) => logs.map(({ msg }) => String(msg)).join('\n');

describe('a proxy that starts with the old file', () => {
  it('follows a finished move from its first command, and warns', async () => {
    const stage = await stageMove();
    await move(stage.old, stage.next);
    const proxy = await stage.proxy();
    const traffic = stage.traffic(await proxy.connect(), stage.moving);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(stage.next);
    expect(messagesOf(proxy)).toContain('the config file is stale');
    expect(Object.fromEntries(await proxy.info())).toMatchObject({
      layout_epoch: '2',
      layout_moving: '0',
      config_stale: '1',
    });
  });

  it('joins a move whose command has died', async () => {
    const stage = await stageMove();
    const command = spawnMove(stage.old, stage.next, CRAWL);
    await stage.underWay();
    await kill(command);
    const proxy = await stage.proxy();
    await stage.expectServed(await proxy.connect());
    expect(await proxy.counter('layout_moving')).toBe(1);
    await stage.expectKeysAt(stage.next);
  });

  it('serves the keys of a removed shard that has been shut down', async () => {
    const stage = await stageMove();
    await move(stage.old, stage.next);
    await move(stage.next, stage.old);
    await stage.target.kill();
    const traffic = stage.traffic(await (await stage.proxy(stage.next)).connect(), stage.moving);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(stage.old);
  });

  it('is sent on by a removed shard, when its file names no other', async () => {
    const stage = await stageMove({ shards: 2 });
    const other = { ...stage.next, shards: stage.next.shards.slice(1) };
    await move(stage.old, other);
    const traffic = stage.traffic(await (await stage.proxy()).connect(), stage.moving);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(other);
  });

  it('is no longer stale after SIGHUP with the new file', async () => {
    const stage = await stageMove();
    const proxy = await serve(stage.old);
    const client = await proxy.connect();
    await move(stage.old, stage.next);
    expect(await client.call('INFO', 'keelway')).toContain('config_stale:1');
    expect(await proxy.reload(stage.next)).toContain('settings reloaded');
    expect(await client.call('INFO', 'keelway')).toContain('config_stale:0');
    expect(proxy.output.stderr).not.toContain('restart');
    await stage.expectServed(client);
  });
});

describe('a proxy that misses a whole move', () => {
  it('because it is frozen under load, fails no command and writes to no old home', async () => {
    const stage = await stageMove({ replicas: 1, sentinels: 1 });
    const proxy = await serve(stage.old);
    const queue = stage.movingKey('queue');
    const popped = (await proxy.connect()).call('BLPOP', queue, 0);
    const blocked = () =>
      Promise.all(stage.masters.map(async (it) => (await it.info('clients')).blocked_clients));
    await expect.poll(blocked).toContain('1');
    const streams = [];
    for (let n = 0; n < 4; n++) {
      streams.push(stage.traffic(await proxy.connect(), stage.names.slice(30 * n, 30 * n + 30)));
    }
    await Promise.all(streams.map((it) => it.round()));

    proxy.child.kill('SIGSTOP');
    expect(await move(stage.old, stage.next)).toMatch(
      /cut \d+ links of proxies that did not answer/,
    );
    await stage.target.call('RPUSH', queue, 'job');
    proxy.child.kill('SIGCONT');

    expect(await popped).toEqual([queue, 'job']);
    expect((await Promise.all(streams.map((it) => it.stop()))).flat()).toEqual([]);
    await stage.expectKeysAt(stage.next);
  });

  it('because it is cut off, gets none of its held writes to an old home', async () => {
    const stage = await stageMove({ shards: 2 });
    let held: (() => void)[] | null = null;
    const address = await openRelay(onTestFinished, stage.source.address, (near, far) => {
      far.pipe(near);
      near.on('data', (chunk) => (held ? held.push(() => far.write(chunk)) : far.write(chunk)));
    });
    const proxy = await stage.proxy(stage.via(stage.old, 0, address));
    const [first, second] = [await proxy.connect(), await proxy.connect()];
    const [sent, unsent] = stage.moving as [string, string];
    await stage.expectServed(first);

    held = [];
    const sentReply = first.call('INCR', sent);
    await move(stage.old, stage.next);
    await expect.poll(() => messagesOf(proxy)).toContain('the master cannot be used');
    const unsentReply = second.call('INCR', unsent);
    for (const send of held.splice(0)) send();
    held = null;

    stage.model.set(unsent, stage.model.get(unsent)! + 1);
    expect(await unsentReply).toBe(stage.model.get(unsent));
    // The proxy cannot know whether a write that it had sent has run, so it may report that.
    if (!((await sentReply) instanceof ErrorReply))
      stage.model.set(sent, stage.model.get(sent)! + 1);
    await stage.expectKeysAt(stage.next);
  });
});

it('restores a layout record that a node has lost', async () => {
  const stage = await stageMove();
  await stage.proxy();
  await move(stage.old, stage.next);
  await stage.source.call('FLUSHALL');
  await expect.poll(() => recordOn(stage.source)).toMatchObject({ epoch: 2 });
});

describe('two proxies with the shards in another order', () => {
  async function stagePair(placement: string) {
    const stage = await stageMove({ keys: 0 });
    const config = { ...stage.next, placement };
    await stage.proxy(config);
    for (const master of stage.masters) {
      await expect.poll(() => clientsOf(master, 'keelway:probe')).toHaveLength(1);
    }
    return { stage, second: await stage.proxy({ ...config, shards: config.shards.toReversed() }) };
  }

  it('log their disagreement under jedis', async () => {
    const { second } = await stagePair('jedis');
    await expect.poll(() => second.counter('disagreeing_proxies')).toBe(1);
    expect(second.logs.find(({ msg }) => String(msg).includes('disagrees'))).toMatchObject({
      level: 50,
      proxies: [expect.stringMatching(/^127\.0\.0\.1:\d+$/)],
    });
  });

  it('agree under slots', async () => {
    const { stage, second } = await stagePair('slots');
    for (const master of stage.masters) {
      await expect.poll(() => clientsOf(master, 'keelway:probe')).toHaveLength(2);
      const probes = await clientsOf(master, 'keelway:probe');
      expect(new Set(probes.map((it) => / name=(\S+)/.exec(it)![1])).size).toBe(1);
    }
    expect(await second.counter('disagreeing_proxies')).toBe(0);
    expect(messagesOf(second)).not.toContain('disagrees');
  });
});
