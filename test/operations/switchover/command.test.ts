// `keelway switchover` as a process: its output, its exit status, and its sudden death.

import { describe, it, vi } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { FleetConnections } from '../../../src/operations/fleet-connections.js';
import type { Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { switchover } from '../../../src/operations/switchover/switchover.js';
import { FailoverLock } from '../../../src/topology/failover-lock.js';
import { setUpFleet, SHARD } from '../../support/manual-failover.js';
import { callsOn, nameOf } from '../../support/nodes.js';
import { configFor } from '../../support/proxy.js';
import { runKeelway, spawnKeelway } from '../../support/run-keelway.js';

function commandFor(fleet: Fleet, ...flags: string[]): string[] {
  const sentinels = fleet.sentinels.map(nameOf).join(',');
  return ['switchover', SHARD, '--sentinel', sentinels, '--shard', SHARD, ...flags];
}

describe('keelway switchover', () => {
  it('prints its steps, and the new master last', async (test) => {
    const { expect } = test;
    const { fleet, master, replica } = await setUpFleet(test);

    const { status, stdout, stderr } = await runKeelway(
      commandFor(fleet, '--to', nameOf(replica), '--catch-up-ms', '5000'),
    );

    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    const lines = stdout.trimEnd().split('\n');
    expect(lines).toContain(`paused writes on ${nameOf(master)}`);
    expect(lines.at(-1)).toBe(`done: the master of ${SHARD} is ${nameOf(replica)}`);
    expect((await replica.info('replication')).role).toBe('master');
  });

  it('prints the plan of a dry run, and sends nothing that changes or locks', async (test) => {
    const { expect } = test;
    const { fleet, master, replica } = await setUpFleet(test, { replicas: 2 });
    const nodes = fleet.shards[0]!.nodes;
    const command = commandFor(fleet, '--dry-run', '--to', nameOf(replica), '--catch-up-ms', '2s');
    const changes = () =>
      Promise.all(
        ['config|set', 'client|pause', 'client|kill', 'replicaof', 'slaveof'].map((it) =>
          callsOn(nodes, it),
        ),
      );
    const before = await changes();

    const { status, stdout, stderr } = await runKeelway(command);

    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout).toContain(`would set replica-priority of ${nameOf(replica)} to 1,`);
    expect(stdout).toContain(`would pause writes on ${nameOf(master)}, and wait up to 2000 ms`);
    expect(stdout).toContain(`to promote ${nameOf(replica)}\n`);
    expect(stdout).toContain(`the master of ${SHARD} is still ${nameOf(master)}\n`);
    expect(await changes()).toEqual(before);

    const settings = parseSettings(configFor(fleet));
    const other = new FleetConnections(settings);
    test.onTestFinished(() => other.close());
    let locked: Promise<unknown> | undefined;
    const onStep = () => void (locked ??= other.lock(master.address));
    const take = vi.spyOn(FailoverLock, 'take');
    test.onTestFinished(() => take.mockRestore());
    await switchover(settings, { shard: SHARD, to: null, catchUpMs: 500, isDryRun: true, onStep });
    await locked;
    expect(take).toHaveBeenCalledOnce();
    expect(await runKeelway(command)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(
        "another change of this shard's master is under way",
      ) as string,
    });
  });

  it('gives a refusal on stderr, and fails', async (test) => {
    const { expect } = test;
    const { fleet } = await setUpFleet(test, { replicas: 0 });

    const { status, stdout, stderr } = await runKeelway(commandFor(fleet));

    expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
    expect(stderr).toContain('no healthy replica to promote');
  });

  it.for(['paused writes', 'asked sentinel'])(
    'leaves a shard that heals by itself when killed after "%s"',
    async (step, test) => {
      const { expect } = test;
      const { fleet, sentinel, proxy } = await setUpFleet(test);
      // Where Sentinel allows it, this shortens its ten seconds' wait to demote an old master.
      await sentinel
        .call('SENTINEL', 'DEBUG', 'INFO-PERIOD', 200, 'PUBLISH-PERIOD', 200)
        .catch(() => {});
      const client = await (await proxy()).connect();
      await client.call('INCR', 'count');
      const { child, output, finished } = spawnKeelway(commandFor(fleet, '--catch-up-ms', '5000'));
      child.stdout!.on('data', () => output.stdout.includes(step) && child.kill('SIGKILL'));
      await finished;
      expect(child.signalCode).toBe('SIGKILL');

      expect(await client.call('INCR', 'count')).toBe(2);
      await fleet.settled();

      expect(await client.call('INCR', 'count')).toBe(3);
      for (const node of fleet.shards[0]!.nodes) {
        await expect.poll(() => node.call('GET', 'count')).toBe('3');
      }
    },
  );
});
