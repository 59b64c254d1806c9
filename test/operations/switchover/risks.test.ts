// A switchover refuses where it could lose writes, and never reports success after a loss.

import { describe, it } from 'vitest';
import { codeOf } from '../../support/command-lines.js';
import { refreshSentinel } from '../../support/manual-failover.js';
import { callsOf, cutOff, nameOf } from '../../support/nodes.js';
import { roleOf, setUpSwitchover } from './switchover-fleet.js';

const WRITABLE = { nodeConfig: ['replica-read-only no'] };

describe.concurrent('a switchover', () => {
  it('refuses while another runs, and leaves its pause alone', async (test) => {
    const { run, master, replica } = await setUpSwitchover(test);
    await replica.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
    await master.call('SET', 'key', 1);
    let isChecked = false;
    const first = run({ onStep: () => (isChecked = true) });
    await test.expect.poll(() => isChecked).toBe(true);

    await test.expect(run()).rejects.toThrow(/another change of this shard's master is under way/);

    test.expect(await callsOf(master, 'client|unpause')).toBe(0);
    await replica.call('CLIENT', 'UNPAUSE');
    test.expect(await first).toEqual(replica.address);
  });

  it('refuses a master that would be a writable replica, unless that is waived', async (test) => {
    const { run, master, replica } = await setUpSwitchover(test, WRITABLE);
    await test.expect(run()).rejects.toThrow(/replica-read-only no.*--allow-writable-replicas/);
    test.expect(await roleOf(master)).toBe('master');
    test.expect(await run({ allowsWritableReplicas: true })).toEqual(replica.address);
  });

  it('makes the old master read-only in time if it could not ask beforehand', async (test) => {
    const nodeConfig = [...WRITABLE.nodeConfig, 'user app on >secret ~* &* +@all -config|get'];
    const backend = { username: 'app', password: 'secret' };
    const { run, steps, master } = await setUpSwitchover(test, { nodeConfig }, { backend });
    await run();
    test.expect((await master.info('replication')).slave_read_only).toBe('1');
    const change = steps.findIndex((it) => it.startsWith('set replica-read-only'));
    test.expect(steps[change + 1]).toMatch(/^released writes/);
  });

  it('refuses a replica that Sentinel hides, unless it is never promoted', async (test) => {
    const setup = await setUpSwitchover(test, { replicas: 2 });
    const [listed, hidden] = setup.replicas;
    await hidden.call('CONFIG', 'SET', 'replica-announced', 'no');
    await refreshSentinel(test, setup, 1);

    const refusal = new RegExp(`does not list.*${nameOf(hidden)}.*--allow-unlisted-replicas`);
    await test.expect(setup.run()).rejects.toThrow(refusal);

    await hidden.call('CONFIG', 'SET', 'replica-priority', 0);
    await refreshSentinel(test, setup, 1);
    test.expect(await setup.run()).toEqual(listed.address);
  });

  it('refuses a hidden replica that is cut off from the master', async (test) => {
    const setup = await setUpSwitchover(test, { replicas: 2 });
    await setup.replicas[1].call('CONFIG', 'SET', 'replica-announced', 'no');
    await refreshSentinel(test, setup, 1);
    await setup.replicas[1].kill();
    await test.expect(setup.run()).rejects.toThrow(/does not list/);
  });
});

describe.concurrent('a switchover that meets a second fault', () => {
  it('goes by a priority that Sentinel has yet to see', async (test) => {
    const setup = await setUpSwitchover(test, { replicas: 2 });
    const [lagging, current] = setup.replicas;
    await lagging.call('CONFIG', 'SET', 'replica-priority', 0);
    await refreshSentinel(test, setup, 2);
    await cutOff(lagging);
    await setup.master.call('SET', 'key', 'kept');
    await lagging.call('CONFIG', 'SET', 'replica-priority', 50);
    await setup.sentinel.call('SENTINEL', 'DEBUG', 'INFO-PERIOD', 2000).catch(() => {});

    test.expect(await setup.run()).toEqual(current.address);
    test.expect(await current.call('GET', 'key')).toBe('kept');
  });

  it('keeps writes paused for as long as the old master cannot be demoted', async (test) => {
    const nodeConfig = ['user app on >secret ~* &* +@all -replicaof'];
    const backend = { username: 'app', password: 'secret' };
    const { run, master, connect } = await setUpSwitchover(test, { nodeConfig }, { backend });
    const client = await connect(master);
    let reply: Promise<unknown>;
    await run({
      onStep(step) {
        if (!step.startsWith('writes stay paused')) return;
        reply = client.call('SET', 'key', 'lost').then(codeOf, () => 'READONLY');
        void master.call('ACL', 'SETUSER', 'app', '+replicaof');
      },
    });
    test.expect(await reply).toBe('READONLY');
  });
});
