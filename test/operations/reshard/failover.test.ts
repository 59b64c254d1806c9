import { describe, expect, it } from 'vitest';
import {
  callsOf,
  cutOff,
  keysOn,
  offsetOf,
  pauseWrites,
  resumeWrites,
} from '../../support/nodes.js';
import {
  runReshard as move,
  setUpReshard as stageMove,
  type ReshardSetup as MoveStage,
} from '../../support/reshard.js';

async function stageReplicated() {
  const settings = { writes: { ack: 'replica' } };
  const stage = await stageMove({ shards: 2, replicas: 1, sentinels: 1, keys: 600, settings });
  const [master, replica] = stage.fleet.shards[0]!.nodes;
  const offset = await offsetOf(master!);
  await expect.poll(() => offsetOf(replica!)).toBeGreaterThanOrEqual(offset);
  return stage;
}

async function failOver({ fleet }: MoveStage, place: number) {
  const ask = () => fleet.sentinels[0]!.call('SENTINEL', 'FAILOVER', `shard-${place}`);
  await expect.poll(ask).toBe('OK');
}

describe.each([
  ['source', 0],
  ['target', 1],
])('a move loses no key and brings none back', (side, place) => {
  it(`when the ${side}'s master is killed`, async () => {
    const stage = await stageReplicated();
    const client = await (await stage.proxy()).connect();
    const moved = move(stage.old, stage.next, { rate: 300 });
    await stage.underWay();
    for (const key of stage.moving.slice(0, 10)) {
      expect(await client.call('DEL', key)).toBe(1);
      stage.model.delete(key);
    }
    const traffic = stage.traffic(client, stage.names.slice(0, 100), { isReadOnly: true });
    await stage.masters[place]!.kill();
    await failOver(stage, place);
    await moved;
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(stage.next);
  });

  it(`when Sentinel replaces the ${side}'s live master`, async () => {
    const stage = await stageReplicated();
    const client = await (await stage.proxy()).connect();
    const moved = move(stage.old, stage.next, { rate: 300 });
    await stage.underWay();
    const traffic = stage.traffic(client, stage.names.slice(0, 100));
    await failOver(stage, place);
    await moved;
    const { name, nodes } = stage.fleet.shards[place]!;
    await expect.poll(() => stage.masterOf(name, nodes)).toBe(nodes[1]);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(stage.next);
  });
});

it.each([
  ['cut off', cutOff],
  ['paused', pauseWrites],
])("keeps keys on the source while the target's replica is %s", async (_, hinder) => {
  const stage = await stageReplicated();
  const { source, target } = stage;
  const replica = stage.fleet.shards[1]!.nodes[1]!;
  const moved = move(stage.old, stage.next, { rate: 300 });
  await stage.underWay();
  await hinder(replica);
  const waits = await callsOf(target, 'wait');
  await expect.poll(() => callsOf(target, 'wait')).toBeGreaterThan(waits + 15);

  const safe = new Set([...(await keysOn(source)), ...(await keysOn(replica))]);
  expect(stage.names.filter((key) => !safe.has(key))).toEqual([]);

  await target.kill();
  await resumeWrites(replica);
  await failOver(stage, 1);
  await moved;
  await stage.expectKeysAt(stage.next);
});

it('loses no key when the replica that Sentinel prefers is the one that lags', async () => {
  const stage = await stageMove({ shards: 2, replicas: 2, sentinels: 1, keys: 100 });
  const [, preferred, spare] = stage.fleet.shards[1]!.nodes;
  const sentinel = stage.fleet.sentinels[0]!;
  await spare!.call('CONFIG', 'SET', 'replica-priority', 0);
  const known = async () => String(await sentinel.call('SENTINEL', 'REPLICAS', 'shard-1'));
  await expect.poll(known).toContain('slave-priority,0');
  let isOver = false;
  const moved = move(stage.old, stage.next, { rate: 50 }).finally(() => (isOver = true));
  await stage.underWay();
  await cutOff(preferred!);
  const waits = await callsOf(stage.target, 'wait');
  await expect
    .poll(async () => isOver || (await callsOf(stage.target, 'wait')) > waits + 15)
    .toBe(true);
  await stage.target.kill();
  await expect.poll(() => sentinel.call('SENTINEL', 'FAILOVER', 'shard-1')).toBe('OK');
  await moved;
  const left = [...(await keysOn(stage.source)), ...(await keysOn(await stage.fleet.master(1)))];
  expect(left.length).toBe(stage.names.length);
});
