// `keelway doctor` on the settings that decide what a failover or a restart costs.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { formatAddress } from '../../../src/io/address.js';
import { diagnose } from '../../../src/operations/doctor/doctor.js';
import { startCluster, type LocalCluster } from '../../../src/operations/local-fleet/cluster.js';
import {
  startFleet,
  type Fleet,
  type LocalNode,
} from '../../../src/operations/local-fleet/fleet.js';
import { configFor, testFleet } from '../../support/proxy.js';

/** This is long enough that a busy machine causes no failover. */
const DOWN_AFTER_MS = 60_000;
const REPLICA = { writes: { ack: 'replica' } };
const IF_ANY = { writes: { ack: 'replica-if-any' } };
const PROMOTE = { failover: { onMasterRestart: 'promote' } };

async function findingsByCode(config: object) {
  const { findings } = await diagnose(parseSettings(config));
  return Object.fromEntries(findings.map((it) => [it.code, it]));
}

/** Changes a setting until the end of the current test. */
async function configure(nodes: LocalNode | LocalNode[], name: string, value: string | number) {
  for (const node of [nodes].flat()) {
    const [, before] = (await node.call('CONFIG', 'GET', name)) as string[];
    onTestFinished(async () => void (await node.call('CONFIG', 'SET', name, before!)));
    await node.call('CONFIG', 'SET', name, value);
  }
}

const nameOf = (node: LocalNode) => formatAddress(node.address);

describe('doctor, on a Sentinel shard with two replicas', () => {
  let fleet: Fleet;
  let nodes: LocalNode[];
  let master: LocalNode, first: LocalNode, second: LocalNode;
  beforeAll(async () => {
    fleet = await startFleet({ shards: 1, replicas: 2, sentinels: 3, downAfterMs: DOWN_AFTER_MS });
    nodes = fleet.shards[0]!.nodes;
    [master, first, second] = nodes as [LocalNode, LocalNode, LocalNode];
  });
  afterAll(() => fleet.stop());
  const found = (config: object = {}) => findingsByCode({ ...configFor(fleet), ...config });

  it('adds only the long down-after when writes wait for equal replicas', async () => {
    const before = await found();
    for (const config of [REPLICA, IF_ANY]) {
      const after = await found(config);
      expect(Object.keys(after).filter((code) => !(code in before))).toEqual(['long-down-after']);
      expect(after['long-down-after']!.message).toContain('down-after-milliseconds is 60000');
    }
  });

  it('finds a zone that has no node', async () => {
    const zones = { 'eu-1a': [nameOf(first)] };
    expect(await found({ zones, reads: { zone: 'eu-1a' } })).not.toHaveProperty('empty-zone');
    const { 'empty-zone': finding } = await found({ zones, reads: { zone: 'eu1a' } });
    expect(finding.message).toContain('"eu1a", but the nodes are in eu-1a');
  });

  it('finds a favoured replica, but only when writes wait for replicas', async () => {
    await configure(first, 'replica-priority', 10);
    for (const config of [REPLICA, IF_ANY]) {
      const finding = (await found(config))['unequal-priorities'];
      expect(finding?.message).toContain(`${nameOf(first)} has 10`);
      expect(finding?.shards).toEqual(['shard-0']);
    }
    expect(await found()).not.toHaveProperty('unequal-priorities');
  });

  it("counts the master's own priority, unless it is 0", async () => {
    await configure(master, 'replica-priority', 50);
    expect((await found(REPLICA))['unequal-priorities']?.message).toContain(
      `master ${nameOf(master)} has 50`,
    );
    await master.call('CONFIG', 'SET', 'replica-priority', 0);
    expect(await found(REPLICA)).not.toHaveProperty('unequal-priorities');
  });

  it('finds priorities above 100, although they are equal', async () => {
    await configure(nodes, 'replica-priority', 200);
    const findings = await found(REPLICA);
    expect(findings).toHaveProperty('high-priority-value');
    expect(findings).not.toHaveProperty('unequal-priorities');
  });

  it('does not count a replica with priority 0, and points to replica-if-any', async () => {
    await configure(first, 'replica-priority', 0);
    const findings = await found(REPLICA);
    expect(findings['few-promotable-replicas']?.fix).toContain('writes.ack: replica-if-any');
    expect(findings).not.toHaveProperty('unequal-priorities');
    expect(await found(IF_ANY)).not.toHaveProperty('few-promotable-replicas');
    await configure(second, 'replica-priority', 0);
    expect((await found(REPLICA))['few-promotable-replicas']?.message).toContain('INDOUBT');
  });

  it('finds a master that will be hidden once it is demoted', async () => {
    await configure(master, 'replica-announced', 'no');
    expect((await found(IF_ANY))['hidden-replicas']?.message).toContain(nameOf(master));
  });

  it('finds a writable replica, and a master that would become one', async () => {
    expect(await found()).not.toHaveProperty('writable-replica');
    await configure([master, second], 'replica-read-only', 'no');
    const finding = (await found())['writable-replica'];
    expect(finding?.message).toContain(`on ${nameOf(master)}, ${nameOf(second)},`);
    expect(finding?.fix).toContain('--allow-writable-replicas');
  });

  it('recommends promote to a master without persistence, unless it is set', async () => {
    expect((await found())['no-persistence']?.fix).toContain('failover.onMasterRestart: promote');
    expect((await found(PROMOTE))['no-persistence']?.fix).toBe('set appendonly yes on every node');
  });

  it('takes promote or an AOF, and not snapshots, as a cure for a restart', async () => {
    await configure(master, 'save', '3600 1');
    const findings = await found();
    expect(findings['no-aof']?.fix).toContain('failover.onMasterRestart: promote');
    expect(findings).not.toHaveProperty('no-persistence');
    expect(await found(PROMOTE)).not.toHaveProperty('no-aof');
    await configure(master, 'appendonly', 'yes');
    expect(await found()).not.toHaveProperty('no-aof');
  });

  it.each([
    ['repl-diskless-sync', 'no'],
    ['repl-diskless-sync-delay', '0'],
    ['repl-diskless-sync-max-replicas', '2'],
  ])('notes that %s %s leaves promote less time', async (name, value) => {
    await configure(nodes, 'repl-diskless-sync', 'yes');
    await configure(nodes, 'repl-diskless-sync-delay', 5);
    expect(await found(PROMOTE)).not.toHaveProperty('no-sync-delay');
    await first.call('CONFIG', 'SET', name, value);
    onTestFinished(async () => {
      await first.call('CONFIG', 'SET', 'repl-diskless-sync-max-replicas', 0);
    });
    const finding = (await found(PROMOTE))['no-sync-delay'];
    expect(finding?.severity).toBe('note');
    expect(finding?.message).toContain(`on ${nameOf(first)},`);
    expect(await found()).not.toHaveProperty('no-sync-delay');
  });

  it.each([
    [{}, false],
    [{ holdMs: 30_000 }, true],
    [{ extendHold: false }, true],
    [{ holdMs: 30_000, extendHold: true }, false],
    [{ holdMs: 70_000 }, false],
  ])('judges the hold that failover: %j gives', async (failover, isShort) => {
    expect('short-hold' in (await found({ failover }))).toBe(isShort);
  });
});

describe('doctor, on a shard whose replica Sentinel hides', () => {
  it('names the replica, and still counts it as able to take over', async () => {
    const fleet = await testFleet({ downAfterMs: DOWN_AFTER_MS });
    const found = (config: object = {}) => findingsByCode({ ...configFor(fleet), ...config });
    const [master, replica] = fleet.shards[0]!.nodes as [LocalNode, LocalNode];
    await replica.call('CONFIG', 'SET', 'replica-announced', 'no');
    const listed = async () =>
      (
        await Promise.all(fleet.sentinels.map((it) => it.call('SENTINEL', 'REPLICAS', 'shard-0')))
      ).flat();
    await expect.poll(listed, { timeout: 40_000, interval: 200 }).toEqual([]);

    const findings = await found(IF_ANY);
    expect(findings['hidden-replicas']?.message).toContain(nameOf(replica));
    expect(findings).not.toHaveProperty('no-replica');
    expect(await found()).not.toHaveProperty('hidden-replicas');

    await replica.call('CONFIG', 'SET', 'replica-priority', 0);
    expect(await found(IF_ANY)).not.toHaveProperty('hidden-replicas');

    await replica.kill();
    await expect.poll(async () => (await master.info('replication')).connected_slaves).toBe('0');
    expect((await found(IF_ANY))['hidden-replicas']?.message).toContain(
      '1 replica that the master does not list',
    );
  });
});

describe('doctor, on a cluster with one replica a master', () => {
  let cluster: LocalCluster;
  beforeAll(async () => {
    cluster = await startCluster({ masters: 3, replicas: 1, nodeTimeoutMs: DOWN_AFTER_MS });
  });
  afterAll(() => cluster.stop());
  const found = (config: object = {}) =>
    findingsByCode({ cluster: [nameOf(cluster.nodes[0]!)], ...config });

  it('recommends an AOF, and never promote', async () => {
    await configure(cluster.nodes, 'save', '3600 1');
    expect((await found())['no-aof']?.fix).toBe('set appendonly yes on every node');
  });

  it('compares the hold with the node timeout, which extendHold does not follow', async () => {
    expect((await found())['short-hold']?.message).toContain('cluster-node-timeout is 60000');
    expect(await found({ failover: { holdMs: 70_000 } })).not.toHaveProperty('short-hold');
    expect((await found(IF_ANY))['long-down-after']?.fix).toContain('cluster-node-timeout');
  });

  it('ignores replica-priority, and goes by cluster-replica-no-failover', async () => {
    const replica = cluster.nodes[3]!;
    await configure(replica, 'replica-priority', 0);
    const findings = await found(REPLICA);
    expect(findings['few-promotable-replicas']?.shards).toHaveLength(3);
    expect(findings).not.toHaveProperty('no-replica');
    await configure(replica, 'cluster-replica-no-failover', 'yes');
    expect((await found())['no-replica']?.shards).toHaveLength(1);
  });
});

describe('doctor, on a shard that flags a dead replica soon', () => {
  it('accepts a down-after of five seconds', async () => {
    const fleet = await testFleet({ downAfterMs: 5000 });
    expect(await findingsByCode({ ...configFor(fleet), ...IF_ANY })).not.toHaveProperty(
      'long-down-after',
    );
  });
});
