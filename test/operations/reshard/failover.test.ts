import { describe, expect, it } from 'vitest';
import {
  callsOf,
  cutOff,
  keysOn,
  offsetOf,
  pauseWrites,
  resumeWrites,
} from '../../support/nodes.js';
import { runReshard, setUpReshard, type ReshardSetup } from '../../support/reshard.js';

async function stageReplicated() {
  const settings = { writes: { ack: 'replica' } };
  const setup = await setUpReshard({ shards: 2, replicas: 1, sentinels: 1, keys: 600, settings });
  const [master, replica] = setup.fleet.shards[0]!.nodes;
  const offset = await offsetOf(master!);
  await expect.poll(() => offsetOf(replica!)).toBeGreaterThanOrEqual(offset);
  return setup;
}

async function failOver({ fleet }: ReshardSetup, place: number) {
  const ask = () => fleet.sentinels[0]!.call('SENTINEL', 'FAILOVER', `shard-${place}`);
  await expect.poll(ask).toBe('OK');
}

describe.each([
  ['source', 0],
  ['target', 1],
])('a move loses no key and brings none back', (side, place) => {
  it(`when the ${side}'s master is killed`, async () => {
    const setup = await stageReplicated();
    const client = await (await setup.proxy()).connect();
    const moved = runReshard(setup.old, setup.next, { rate: 300 });
    await setup.underWay();
    for (const key of setup.moving.slice(0, 10)) {
      expect(await client.call('DEL', key)).toBe(1);
      setup.model.delete(key);
    }
    const traffic = setup.traffic(client, setup.names.slice(0, 100), { isReadOnly: true });
    await setup.masters[place]!.kill();
    await failOver(setup, place);
    await moved;
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(setup.next);
  });

  it(`when Sentinel replaces the ${side}'s live master`, async () => {
    const setup = await stageReplicated();
    const client = await (await setup.proxy()).connect();
    const moved = runReshard(setup.old, setup.next, { rate: 300 });
    await setup.underWay();
    const traffic = setup.traffic(client, setup.names.slice(0, 100));
    await failOver(setup, place);
    await moved;
    const { name, nodes } = setup.fleet.shards[place]!;
    await expect.poll(() => setup.masterOf(name, nodes)).toBe(nodes[1]);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(setup.next);
  });
});

it.each([
  ['cut off', cutOff],
  ['paused', pauseWrites],
])("keeps keys on the source while the target's replica is %s", async (_, hinder) => {
  const setup = await stageReplicated();
  const { source, target } = setup;
  const replica = setup.fleet.shards[1]!.nodes[1]!;
  const moved = runReshard(setup.old, setup.next, { rate: 300 });
  await setup.underWay();
  await hinder(replica);
  const waits = await callsOf(target, 'wait');
  await expect.poll(() => callsOf(target, 'wait')).toBeGreaterThan(waits + 15);

  const safe = new Set([...(await keysOn(source)), ...(await keysOn(replica))]);
  expect(setup.names.filter((key) => !safe.has(key))).toEqual([]);

  await target.kill();
  await resumeWrites(replica);
  await failOver(setup, 1);
  await moved;
  await setup.expectKeysAt(setup.next);
});

it('loses no key when the replica that Sentinel prefers is the one that lags', async () => {
  const setup = await setUpReshard({ shards: 2, replicas: 2, sentinels: 1, keys: 100 });
  const [, preferred, spare] = setup.fleet.shards[1]!.nodes;
  const sentinel = setup.fleet.sentinels[0]!;
  await spare!.call('CONFIG', 'SET', 'replica-priority', 0);
  const known = async () => String(await sentinel.call('SENTINEL', 'REPLICAS', 'shard-1'));
  await expect.poll(known).toContain('slave-priority,0');
  let isOver = false;
  const moved = runReshard(setup.old, setup.next, { rate: 50 }).finally(() => (isOver = true));
  await setup.underWay();
  await cutOff(preferred!);
  const waits = await callsOf(setup.target, 'wait');
  await expect
    .poll(async () => isOver || (await callsOf(setup.target, 'wait')) > waits + 15)
    .toBe(true);
  await setup.target.kill();
  await expect.poll(() => sentinel.call('SENTINEL', 'FAILOVER', 'shard-1')).toBe('OK');
  await moved;
  const left = [...(await keysOn(setup.source)), ...(await keysOn(await setup.fleet.master(1)))];
  expect(left.length).toBe(setup.names.length);
});
