// `keelway switchover` in a real cluster.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import {
  startCluster,
  type LocalCluster,
  type LocalNode,
} from '../../../src/operations/local-fleet/cluster.js';
import type { SwitchoverOptions } from '../../../src/operations/switchover/options.js';
import { switchover } from '../../../src/operations/switchover/switchover.js';
import { countUp } from '../../support/checked-traffic.js';
import { configWithSeeds } from '../../support/cluster.js';
import { keysNamed } from '../../support/keys.js';
import { callsOn, nameOf } from '../../support/nodes.js';
import { clientWith } from '../../support/proxy.js';
import { runKeelway } from '../../support/run-keelway.js';

let cluster: LocalCluster;

beforeAll(async () => {
  cluster = await startCluster({ masters: 3, replicas: 1 });
});

afterAll(() => cluster?.stop());

async function pairOf(slot: number) {
  const master = await cluster.masterOf(slot);
  return { master, replica: (await cluster.replicasOf(master))[0]! };
}

function run(shard: LocalNode | string, options: Partial<SwitchoverOptions> = {}) {
  return switchover(parseSettings(configWithSeeds(cluster.nodes[0]!)), {
    shard: typeof shard === 'string' ? shard : nameOf(shard),
    to: null,
    catchUpMs: 500,
    onStep() {},
    ...options,
  });
}

async function expectRefusal(attempt: () => Promise<unknown>, cause: string | RegExp) {
  const live = cluster.nodes.filter((it) => it.live);
  const before = await callsOn(live, 'cluster|failover');
  await expect(attempt()).rejects.toThrow(cause);
  expect(await callsOn(live, 'cluster|failover')).toBe(before);
}

describe('a switchover', () => {
  it('only reports its plan in a dry run', async () => {
    const { master, replica } = await pairOf(0);
    const sent = () =>
      Promise.all(
        ['cluster|failover', 'client|setname'].map((it) => callsOn([master, replica], it)),
      );
    const before = await sent();
    const steps: string[] = [];

    const result = await run(master, { isDryRun: true, onStep: (step) => steps.push(step) });

    expect(result).toEqual(master.address);
    expect(steps).toContain(`would ask ${nameOf(replica)} to take over, with CLUSTER FAILOVER`);
    expect(await sent()).toEqual(before);
    await expectRefusal(
      () => run(master, { isDryRun: true, to: { host: '127.0.0.1', port: 1 } }),
      'is not a replica',
    );
  });

  it('promotes the replica under writes, each of which is answered exactly once', async () => {
    const { master, replica } = await pairOf(0);
    const traffic = countUp(await clientWith(configWithSeeds(master)), keysNamed('count', 20));
    await traffic.round();
    const shard = cluster.idOf(master).slice(0, 8);
    const outcome = await runKeelway(['switchover', shard, '--cluster', nameOf(master)]);
    expect(outcome).toMatchObject({ status: 0, stderr: '' });
    expect(outcome.stdout).toContain(`done: the master of ${shard} is ${nameOf(replica)}`);
    expect(await cluster.masterOf(0)).toBe(replica);
    expect(await traffic.stop()).toEqual([]);
    await cluster.settled();
  });

  it('takes its seeds from a variable and its target from --to, and keeps blocked clients', async () => {
    const { master, replica } = await pairOf(16383);
    const [blocked, client] = [
      await clientWith(configWithSeeds(master)),
      await clientWith(configWithSeeds(replica)),
    ];
    const popped = blocked.call('BLPOP', 'foo', 0);
    await expect.poll(async () => (await master.info('clients')).blocked_clients).toBe('1');
    const args = ['switchover', nameOf(replica), '--to', nameOf(replica)];
    const outcome = await runKeelway(args, { KEELWAY_CLUSTER: nameOf(master) });
    expect(outcome).toMatchObject({ status: 0, stderr: '' });
    expect(await cluster.masterOf(16383)).toBe(replica);
    await client.call('RPUSH', 'foo', 'x');
    expect(await popped).toEqual(['foo', 'x']);
    await cluster.settled();
  });

  it('does nothing if the target is the master', async () => {
    const { master } = await pairOf(0);
    const steps: string[] = [];
    await run(master, { to: master.address, onStep: (it) => steps.push(it) });
    expect(steps).toEqual([`${nameOf(master)} is the master already`]);
  });
});

describe('a switchover is refused', () => {
  it('for an unknown shard, with a list of the known ones', async () => {
    const { master } = await pairOf(0);
    await expectRefusal(() => run('orders'), new RegExp(`no single shard.*${nameOf(master)}`));
  });

  it("to another shard's replica", async () => {
    const [{ master }, { replica }] = [await pairOf(0), await pairOf(16383)];
    await expectRefusal(() => run(master, { to: replica.address }), 'not a replica of this shard');
  });

  it('at either end of a slot that is moving', async () => {
    const ends = [await cluster.masterOf(0), await cluster.masterOf(16383)];
    await cluster.beginMove(0, ends[1]!);
    onTestFinished(async () => {
      for (const node of ends) await node.call('CLUSTER', 'SETSLOT', 0, 'STABLE');
    });
    for (const node of ends) await expectRefusal(() => run(node), 'is moving a slot');
  });

  it('once it has been interrupted', async () => {
    const { master } = await pairOf(0);
    const signal = AbortSignal.abort(new Error('interrupted'));
    await expectRefusal(() => run(master, { signal }), 'interrupted');
  });

  it('for a master without slots', async () => {
    const empty = await cluster.addMaster();
    await expectRefusal(() => run(empty), 'has no slots');
  });

  it('when the replica is dead, or the master', async () => {
    const { master, replica } = await pairOf(8000);
    await replica.kill();
    await expectRefusal(() => run(master), /no healthy replica.*does not answer/);
    await master.kill();
    await expectRefusal(() => run(master), 'the master does not answer');
  });
});
