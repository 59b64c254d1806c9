// Tests addresses that are reused, sentinels that are rebuilt, and shards that are moved by hand.

import dns from 'node:dns';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { diagnose } from '../../src/operations/doctor/doctor.js';
import { readStatus } from '../../src/operations/status/status.js';
import { configWithSeeds, testCluster } from '../support/cluster.js';
import { manualFailoverFleet, monitor, startFailover } from '../support/manual-failover.js';
import { nameOf } from '../support/nodes.js';
import { followedMaster } from '../support/proxy-state.js';
import { clientWith, openProxy, testProxy } from '../support/proxy.js';
import { openRelay } from '../support/relay.js';

const plainNode = async () => (await manualFailoverFleet({ replicas: 0, sentinels: 0 })).master(0);

/** Opens an address whose new connections lead to whichever server it was last pointed at. */
async function movableAddress(first: { address: { host: string; port: number } }) {
  const target = { ...first.address };
  const sockets = [];
  const address = await openRelay(onTestFinished, target, (clientSide, serverSide) => {
    sockets.push(clientSide);
    clientSide.pipe(serverSide).pipe(clientSide);
  });
  return {
    address,
    pointAt(node: typeof first, { isCut = false } = {}) {
      Object.assign(target, node.address);
      for (const socket of isCut ? sockets : []) socket.destroy();
    },
  };
}

describe('a running proxy under Sentinel', () => {
  it('follows SENTINEL REMOVE and MONITOR, though the old master lives on', async () => {
    const [fleet, next] = await Promise.all([manualFailoverFleet({ replicas: 0 }), plainNode()]);
    const proxy = await testProxy(fleet);
    const client = await proxy.connect();
    await client.call('SET', 'key', 'old');
    for (const sentinel of fleet.sentinels) await sentinel.call('SENTINEL', 'REMOVE', 'shard-0');
    for (const sentinel of fleet.sentinels) await monitor(sentinel, 'shard-0', next);

    await expect.poll(() => followedMaster(proxy)).not.toBe(nameOf(fleet.shards[0].nodes[0]));
    expect(await client.call('SET', 'key', 'new')).toBe('OK');
    expect(await next.call('GET', 'key')).toBe('new');
  });

  it("ignores another fleet's sentinels at a reused address, whatever their epoch", async () => {
    const [fleet, foreign] = await Promise.all([manualFailoverFleet(), manualFailoverFleet()]);
    await startFailover(foreign, foreign.sentinels[0]);
    const reused = await movableAddress(fleet.sentinels[2]);
    const sentinels = [...fleet.sentinels.slice(0, 2), reused].map(nameOf);
    const proxy = await testProxy(fleet, { sentinels });
    const client = await proxy.connect();
    await client.call('INCR', 'count');

    reused.pointAt(foreign.sentinels[0], { isCut: true });

    const errors = () => proxy.logs.filter(({ level }) => level === 50).map(({ msg }) => msg);
    await expect.poll(errors).toContainEqual(expect.stringContaining('the sentinels disagree'));
    expect(await client.call('INCR', 'count')).toBe(2);
    const newProxy = await testProxy(fleet, { sentinels });
    expect(await (await newProxy.connect()).call('INCR', 'count')).toBe(3);
    const successor = await startFailover(fleet, fleet.sentinels[0]);
    await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));
  });

  it('holds writes and says why while two sentinels name two masters', async () => {
    const [fleet, next] = await Promise.all([
      manualFailoverFleet({ replicas: 0, sentinels: 2 }),
      plainNode(),
    ]);
    const proxy = await testProxy(fleet, { failover: { holdMs: 100 } });
    const client = await proxy.connect();
    await client.call('SET', 'key', 'old');
    const move = async (sentinel) => {
      await sentinel.call('SENTINEL', 'REMOVE', 'shard-0');
      await monitor(sentinel, 'shard-0', next);
    };
    await move(fleet.sentinels[0]);

    await expect
      .poll(() => client.raw('SET', 'key', 'old'))
      .toMatch(/^-MASTERDOWN .*sentinels disagree/);
    const [shard] = (await readStatus(proxy.settings)).shards;
    expect(shard).toMatchObject({
      health: 'unknown',
      detail: expect.stringContaining(nameOf(next)),
    });
    const { findings } = await diagnose(proxy.settings);
    expect(findings.map(({ code }) => code)).toContain('sentinels-disagree');

    await move(fleet.sentinels[1]);
    await expect.poll(() => client.call('SET', 'key', 'new')).toBe('OK');
    expect(await next.call('GET', 'key')).toBe('new');
  });
});

describe('a fixed shard whose host name moves', () => {
  async function setUpMovableName() {
    const lookup = dns.lookup;
    const spy = vi
      .spyOn(dns, 'lookup')
      .mockImplementation((host, ...rest) =>
        lookup(host === 'primary.test' ? '127.0.0.1' : host, ...rest),
      );
    onTestFinished(() => spy.mockRestore());
    const [old, next] = await Promise.all([plainNode(), plainNode()]);
    const name = await movableAddress(old);
    const proxy = await openProxy({ shards: [`main=primary.test:${name.address.port}`] });
    onTestFinished(() => proxy.close());
    const [client, subscriber] = [await proxy.connect(), await proxy.connect()];
    await subscriber.call('SUBSCRIBE', 'news');
    await client.call('SET', 'key', 'old');
    name.pointAt(next);
    return { old, next, client, subscriber };
  }

  it('leaves no link behind on a master that was demoted', async () => {
    const { old, next, client } = await setUpMovableName();
    await old.call('REPLICAOF', next.address.host, next.address.port);
    expect(await client.call('SET', 'key', 'new')).toBe('OK');
    await expect.poll(() => old.call('CLIENT', 'LIST')).not.toContain('keelway');
  });

  it('is followed though the old node stays a master', async () => {
    const { next, client, subscriber } = await setUpMovableName();
    const stored = () => client.call('SET', 'key', 'new').then(() => next.call('GET', 'key'));
    await expect.poll(stored).toBe('new');
    await expect.poll(() => client.call('PUBLISH', 'news', 'moved')).toBe(1);
    expect(await subscriber.next()).toEqual(['message', 'news', 'moved']);
  });
});

describe("a seed that is another cluster's node", () => {
  it('is outvoted by two of our own, and holds a new proxy against one', async () => {
    const [ours, theirs] = await Promise.all([testCluster(), testCluster()]);
    const outvoted = configWithSeeds(theirs.nodes[0], ours.nodes[0], ours.nodes[1]);
    const proxy = await openProxy(outvoted);
    onTestFinished(() => proxy.close());
    const client = await proxy.connect();
    expect(await client.call('MSET', 'a', 1, 'b', 2, 'c', 3)).toBe('OK');
    expect(await Promise.all(theirs.nodes.map((it) => it.call('DBSIZE')))).toEqual([0, 0]);
    expect((await readStatus(proxy.settings)).problems).toEqual([
      expect.stringContaining('different clusters'),
    ]);

    const tied = await clientWith({
      ...configWithSeeds(theirs.nodes[0], ours.nodes[0]),
      failover: { holdMs: 100 },
    });
    await expect.poll(() => tied.raw('SET', 'a', 0)).toMatch(/^-MASTERDOWN .*different clusters/);
  });

  it('is followed once the old cluster is gone', async () => {
    const [old, rebuilt] = await Promise.all([testCluster(), testCluster()]);
    const seed = await movableAddress(old.nodes[0]);
    const client = await clientWith(configWithSeeds(seed));
    await client.call('SET', 'key', 'old');
    seed.pointAt(rebuilt.nodes[0]);
    await Promise.all(old.nodes.map((it) => it.kill()));

    await expect.poll(() => client.call('GET', 'key')).toBeNull();
    expect(await client.call('SET', 'key', 'new')).toBe('OK');
  });
});
