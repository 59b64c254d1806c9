// Each way in which a node can be unfit has its own name, in the probe and in the client's error.

import { pino } from 'pino';
import { describe, it, type TestContext } from 'vitest';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { ShardCounters } from '../../src/shard/counters.js';
import { Probe } from '../../src/shard/probe.js';
import { socketRuntime } from '../../src/shard/socket-runtime.js';
import { setUpFleet, SHARD, type FleetSetup } from '../support/manual-failover.js';
import { nameOf } from '../support/nodes.js';

const ALONE = { replicas: 0, sentinels: 0 };

/** Starts a probe of the node, and a proxy that uses the node as its master. */
async function watch(test: TestContext, setup: FleetSetup, node: LocalNode, backend = {}) {
  const proxy = await setup.proxy({
    shards: [{ name: SHARD, address: nameOf(node) }],
    failover: { holdMs: 100 },
    backend: { connectTimeoutMs: 500, timeoutMs: 500, ...backend },
  });
  const context = {
    name: SHARD,
    options: proxy.settings,
    runtime: socketRuntime({ tls: false }),
    log: pino({ level: 'silent' }),
    counters: new ShardCounters(),
  };
  const probe = new Probe(context, node.address, () => {});
  test.onTestFinished(() => probe.close());
  const client = await proxy.connect();
  const read = () => client.raw('GET', 'missing');
  return {
    proxy,
    probe,
    read,
    async finds(kind: string) {
      await test.expect.poll(() => probe.health.kind).toBe(kind);
      await test.expect.poll(read).toMatch(new RegExp(`^-MASTERDOWN .*${nameOf(node)}, ${kind}: `));
    },
    async findsItUp() {
      await test.expect.poll(() => probe.health.kind).toBe('up');
      await test.expect.poll(read).toBe('$-1\r\n');
    },
  };
}

describe.concurrent('the probe', () => {
  it('reports a dead node as refused, until it is back', async (test) => {
    const setup = await setUpFleet(test, ALONE);
    const watcher = await watch(test, setup, setup.master);
    await setup.master.kill();
    await watcher.finds('refused');
    await setup.master.restart();
    await watcher.findsItUp();
  });

  it('reports a frozen node as silent, until it thaws', async (test) => {
    const setup = await setUpFleet(test, ALONE);
    const watcher = await watch(test, setup, setup.master);
    await watcher.findsItUp();
    setup.master.freeze();
    await watcher.finds('silent');
    setup.master.thaw();
    await watcher.findsItUp();
  });

  it('reports a node that is reading its snapshot as loading, until it is done', async (test) => {
    const nodeConfig = [
      'key-load-delay 20000',
      'loading-process-events-interval-bytes 1024',
      'rdbcompression no',
    ];
    const setup = await setUpFleet(test, { ...ALONE, nodeConfig });
    const watcher = await watch(test, setup, setup.master);
    await setup.master.call('DEBUG', 'POPULATE', 3000, 'filler', 1024);
    const reload = setup.master.call('DEBUG', 'RELOAD');
    await watcher.finds('loading');
    await setup.master.call('CONFIG', 'SET', 'key-load-delay', 0);
    await reload;
    await watcher.findsItUp();
  });

  it("reports a replica in a master's place, until it is promoted", async (test) => {
    const setup = await setUpFleet(test, { sentinels: 0 });
    const { probe, read, findsItUp } = await watch(test, setup, setup.replica);
    await test.expect.poll(() => probe.health).toMatchObject({ nodeState: { role: 'replica' } });
    await test.expect.poll(read).toMatch(/^-MASTERDOWN .*, wrong-role: /);
    await setup.replica.call('REPLICAOF', 'NO', 'ONE');
    await findsItUp();
  });

  it('reports a wrong password, and does not log it', async (test) => {
    const setup = await setUpFleet(test, { ...ALONE, password: 'right-secret' });
    const watcher = await watch(test, setup, setup.master, { password: 'wrong-secret' });
    await watcher.finds('wrong-credentials');
    test.expect(JSON.stringify(watcher.proxy.logs)).not.toContain('wrong-secret');
  });

  it('reports a missing password, and names the setting', async (test) => {
    const setup = await setUpFleet(test, { ...ALONE, password: 'right-secret' });
    const watcher = await watch(test, setup, setup.master);
    await watcher.finds('wrong-credentials');
    await test.expect.poll(watcher.read).toContain('needs backend.password');
  });
});
