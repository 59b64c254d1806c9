// Tests how a proxy learns of changes from a sentinel: by its events, after a lost subscription,
// and by polling.

import { pino } from 'pino';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import type { LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import { SentinelSource } from '../../../src/topology/sentinel/source.js';
import type { ShardTopology } from '../../../src/topology/topology.js';
import { manualFailoverFleet, monitor, startFailover } from '../../support/manual-failover.js';
import { nameOf } from '../../support/nodes.js';
import { linesSaying } from '../../support/proxy-state.js';
import { openEventDroppingRelay } from '../../support/relay.js';

const EVENTS_ONLY = { pollMs: 600_000, timeoutMs: 10_000 };

/**
 * Starts only the topology source. A whole proxy would prompt it to look again, which would hide a
 * lost event.
 */
function watch(shard: string, sentinels: string[], sentinel: object, others: string[] = []) {
  const logs: Record<string, unknown>[] = [];
  const log = pino({}, { write: (line) => void logs.push(JSON.parse(line)) });
  const shards = [...others, shard];
  const source = new SentinelSource(shards, parseSettings({ shards, sentinels, sentinel }), log);
  const snapshots: ShardTopology[] = [];
  source.start((name, topology) => name === shard && snapshots.push(topology));
  onTestFinished(() => source.close());
  return {
    snapshots,
    latest: () => snapshots.at(-1),
    connections: () => linesSaying({ logs }, 'following sentinel').length,
  };
}

describe('by events alone', () => {
  it('sees a failover start and end, though the last sentinel leads it', async () => {
    const fleet = await manualFailoverFleet();
    const source = watch('shard-0', fleet.sentinels.map(nameOf), EVENTS_ONLY);
    await expect.poll(source.connections).toBe(3);

    const successor = await startFailover(fleet, fleet.sentinels[2]!);

    await expect.poll(source.latest).toMatchObject({ kind: 'up', master: successor.address });
    expect(source.snapshots).toContainEqual(
      expect.objectContaining({
        kind: 'failing-over',
        master: fleet.shards[0]!.nodes[0]!.address,
        successor: successor.address,
      }),
    );
  });

  it("takes no notice of another master's failover", async () => {
    const fleet = await manualFailoverFleet({ shards: 2, sentinels: 1 });
    const sentinel = fleet.sentinels[0]!;
    const bystander = watch('shard-1', [nameOf(sentinel)], EVENTS_ONLY);
    const witness = watch('shard-0', [nameOf(sentinel)], EVENTS_ONLY);
    await expect.poll(() => bystander.connections() + witness.connections()).toBe(2);

    const successor = await startFailover(fleet, sentinel);

    await expect.poll(witness.latest).toMatchObject({ kind: 'up', master: successor.address });
    expect(bystander.snapshots).toMatchObject([
      { kind: 'up', master: fleet.shards[1]!.nodes[0]!.address },
    ]);
  });

  it.each<[string, (sentinel: LocalNode) => Promise<unknown>]>([
    ['its subscription is killed', (sentinel) => sentinel.call('CLIENT', 'KILL', 'TYPE', 'pubsub')],
    ['its other link is killed', (sentinel) => sentinel.call('CLIENT', 'KILL', 'TYPE', 'normal')],
    ['the sentinel restarts', (sentinel) => sentinel.restart()],
  ])('hears of changes again after %s', async (_, strike) => {
    const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 1 });
    const sentinel = fleet.sentinels[0]!;
    const master = await fleet.master(0);
    const source = watch('late', [nameOf(sentinel)], EVENTS_ONLY);
    await expect.poll(source.connections).toBe(1);

    await strike(sentinel);
    await expect.poll(source.connections).toBe(2);
    await monitor(sentinel, 'late', master);

    await expect.poll(source.latest).toMatchObject({ kind: 'up', master: master.address });
  });
});

describe('by polling', () => {
  it('finds the new master when every event is lost', async () => {
    const fleet = await manualFailoverFleet({ sentinels: 1 });
    const relay = await openEventDroppingRelay(fleet.sentinels[0]!.address);
    const source = watch('shard-0', [relay.name], { pollMs: 100, timeoutMs: 10_000 });
    await expect.poll(source.connections).toBe(1);

    const successor = await startFailover(fleet, fleet.sentinels[0]!);

    await expect.poll(source.latest).toMatchObject({ kind: 'up', master: successor.address });
    expect(relay.lostEvents()).toBeGreaterThan(0);
    expect(source.connections()).toBe(1);
  });

  it('comes round to the last of more shards than one poll asks about', async () => {
    const fleet = await manualFailoverFleet({ sentinels: 1 });
    const sentinel = fleet.sentinels[0]!;
    const bystander = await (await manualFailoverFleet({ replicas: 0, sentinels: 0 })).master(0);
    const others = Array.from({ length: 20 }, (_, n) => `other-${n}`);
    for (const name of others) await monitor(sentinel, name, bystander);
    const relay = await openEventDroppingRelay(sentinel.address);
    const source = watch('shard-0', [relay.name], { pollMs: 100, timeoutMs: 10_000 }, others);
    await expect.poll(source.latest).toMatchObject({ kind: 'up' });

    const successor = await startFailover(fleet, sentinel);

    await expect.poll(source.latest).toMatchObject({ kind: 'up', master: successor.address });
  });

  it('replaces a subscription that has silently stopped working', async () => {
    const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 1 });
    const relay = await openEventDroppingRelay(fleet.sentinels[0]!.address);
    watch('shard-0', [relay.name], { pollMs: 100, timeoutMs: 500 });
    await expect.poll(relay.subscriptions).toBe(1);

    relay.silenceSubscriptions();

    await expect.poll(relay.subscriptions).toBe(1);
  });
});
