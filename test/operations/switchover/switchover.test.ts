// A switchover on real fleets: what it promotes, what it refuses, and how it backs out.

import { describe, it } from 'vitest';
import type { LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import { SHARD } from '../../support/manual-failover.js';
import { cutOff, nameOf, pauseWrites } from '../../support/nodes.js';
import { roleOf, setUpSwitchover } from './switchover-fleet.js';

async function priorityOf(node: LocalNode): Promise<number> {
  return Number(((await node.call('CONFIG', 'GET', 'replica-priority')) as string[])[1]);
}

describe.concurrent('a switchover', () => {
  it('promotes the replica given, and restores its priority', async (test) => {
    const { expect } = test;
    const { run, master, replicas } = await setUpSwitchover(test, { replicas: 2 });
    // Left alone, Sentinel breaks a tie by the lower run id.
    const ids = await Promise.all(replicas.map(async (it) => (await it.info('server')).run_id!));
    const [other, target] = (ids[0]! < ids[1]! ? replicas : replicas.toReversed()) as [
      LocalNode,
      LocalNode,
    ];

    expect(await run({ to: target.address })).toEqual(target.address);

    expect(await roleOf(target)).toBe('master');
    for (const node of [master, other])
      expect(await roleOf(node)).toBe(`replica of ${nameOf(target)}`);
    expect(await Promise.all([master, other, target].map(priorityOf))).toEqual([100, 100, 100]);
    await target.restart();
    expect(await priorityOf(target)).toBe(100);
  });

  it('restores the priority that the replica had, not the one Sentinel last saw', async (test) => {
    const { run, replica } = await setUpSwitchover(test, { replicas: 2 });
    await replica.call('CONFIG', 'SET', 'replica-priority', 150);

    await run({ to: replica.address });

    test.expect(await priorityOf(replica)).toBe(150);
  });

  it('swaps the roles, has every sentinel agree, and reports each step', async (test) => {
    const { expect } = test;
    const { run, steps, fleet, master, replica } = await setUpSwitchover(test, { sentinels: 3 });

    expect(await run()).toEqual(replica.address);

    expect(await roleOf(replica)).toBe('master');
    expect(await roleOf(master)).toBe(`replica of ${nameOf(replica)}`);
    for (const sentinel of fleet.sentinels) {
      const named = await sentinel.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', SHARD);
      expect((named as string[]).join(':')).toBe(nameOf(replica));
    }
    expect(steps).toEqual(
      [
        'checked: quorum',
        `paused writes on ${nameOf(master)}`,
        'caught up',
        'asked sentinel',
        `${nameOf(replica)} is master`,
        `${nameOf(master)} is its replica`,
        'released writes',
        'the sentinels agree',
      ].map((text) => expect.stringContaining(text)),
    );
  });

  it('loses no write of a client that bypasses the proxy', async (test) => {
    const { run, master, replica, connect } = await setUpSwitchover(test);
    const client = await connect(master);
    let acknowledged = 0;
    const writing = (async () => {
      while (typeof (await client.call('INCR', 'count').catch(() => null)) === 'number')
        acknowledged++;
    })();
    await test.expect.poll(() => acknowledged).toBeGreaterThan(0);

    await run();
    await writing;

    test.expect(await replica.call('GET', 'count')).toBe(String(acknowledged));
  });

  it('can be followed by another, which swaps the roles back', async (test) => {
    const { run, fleet, master, replica, proxy } = await setUpSwitchover(test);
    const client = await (await proxy()).connect();
    await client.call('INCR', 'count');

    test.expect(await run()).toEqual(replica.address);
    test.expect(await client.call('INCR', 'count')).toBe(2);
    await fleet.settled();
    test.expect(await run()).toEqual(master.address);

    test.expect(await client.call('INCR', 'count')).toBe(3);
    test.expect(await roleOf(replica)).toBe(`replica of ${nameOf(master)}`);
  });

  it('leaves the shard fit for another at once', async (test) => {
    const { run, master, replica } = await setUpSwitchover(test);

    test.expect(await run()).toEqual(replica.address);
    test.expect(await run()).toEqual(master.address);
  });

  it('uses the passwords of the nodes and of the sentinels', async (test) => {
    const { run, master, replica } = await setUpSwitchover(
      test,
      { password: 'for-nodes', sentinelPassword: 'for-sentinels' },
      { backend: { password: 'for-nodes' }, sentinel: { password: 'for-sentinels' } },
    );

    test.expect(await run()).toEqual(replica.address);
    await replica.call('SET', 'after', 1);
    await test.expect.poll(() => master.call('GET', 'after')).toBe('1');
  });

  it('goes ahead when the first sentinel of three is dead', async (test) => {
    const { run, sentinel, replica } = await setUpSwitchover(test, { sentinels: 3 });
    await sentinel.kill();

    test.expect(await run()).toEqual(replica.address);
  });

  it('does nothing when the node given is the master', async (test) => {
    const { run, steps, master } = await setUpSwitchover(test);

    test.expect(await run({ to: master.address })).toEqual(master.address);
    test.expect(steps).toEqual([`${nameOf(master)} is the master already`]);
  });
});

describe.concurrent('a switchover refuses, before it changes anything,', () => {
  it('an unknown shard, and a node that is not its replica', async (test) => {
    const { run, steps, fleet, replica } = await setUpSwitchover(test, { shards: 2 });
    const stranger = fleet.shards[1]!.nodes[1]!;

    await test
      .expect(run({ shard: 'shard-7' }))
      .rejects.toThrow('there is no shard "shard-7"; the shards are: shard-0, shard-1');
    await test
      .expect(run({ to: stranger.address }))
      .rejects.toThrow(
        `${nameOf(stranger)} is not a replica of this shard; Sentinel knows: ${nameOf(replica)}`,
      );
    test.expect(steps).toEqual([]);
  });

  it('a shard with a fixed address', async (test) => {
    const { run } = await setUpSwitchover(test, { sentinels: 0 });

    await test.expect(run()).rejects.toThrow('a switchover needs Sentinel');
  });

  it('a shard whose replica is out of sync, or dead', async (test) => {
    const { run, steps, replica } = await setUpSwitchover(test);

    await cutOff(replica);
    await test.expect(run()).rejects.toThrow(/no healthy replica.*not in sync/);
    await replica.kill();
    await test.expect(run()).rejects.toThrow(/no healthy replica.*(cannot reach|does not answer)/);
    test.expect(steps).toEqual([]);
  });

  it('a shard whose master is dead', async (test) => {
    const { run, master } = await setUpSwitchover(test);
    await master.kill();

    await test.expect(run()).rejects.toThrow('the master does not answer');
  });

  it('sentinels without a quorum', async (test) => {
    const { run, steps, fleet, sentinel } = await setUpSwitchover(test, { sentinels: 3 });
    for (const peer of fleet.sentinels.slice(1)) await peer.kill();
    await sentinel.call('SENTINEL', 'SET', SHARD, 'down-after-milliseconds', 500);
    await test.expect
      .poll(() => sentinel.call('SENTINEL', 'CKQUORUM', SHARD).catch(String))
      .toContain('NOQUORUM');

    await test.expect(run()).rejects.toThrow('the sentinels have no quorum');
    test.expect(steps).toEqual([]);
  });

  it('a shard with a failover under way, whichever sentinel leads it', async (test) => {
    const { run, steps, fleet, replica } = await setUpSwitchover(test, { sentinels: 3 });
    const leader = fleet.sentinels[2]!;
    // The failover lasts for as long as its chosen replica is frozen.
    replica.freeze();
    await leader.call('SENTINEL', 'FAILOVER', SHARD);

    await test.expect(run()).rejects.toThrow(`a failover is under way, led by ${nameOf(leader)}`);
    test.expect(steps).toEqual([]);
  });
});

describe.concurrent('a switchover backs out', () => {
  it('without pausing writes when the replica is behind from the start', async (test) => {
    const { run, steps, master, replica } = await setUpSwitchover(test);
    await pauseWrites(replica);
    await master.call('SET', 'ahead', 1);

    await test.expect(run()).rejects.toThrow(/did not catch up.* is \d+ bytes behind/);

    test.expect(steps.join('\n')).not.toContain('paused');
    test.expect(await master.call('INCR', 'ahead')).toBe(2);
  });

  it('with the reason when the replica stops during the pause, and writes flow', async (test) => {
    const { run, steps, master, replica, proxy } = await setUpSwitchover(test);
    const client = await (await proxy()).connect();
    let held;
    const onStep = (step: string) => {
      if (!step.startsWith('paused')) return;
      replica.freeze();
      held = client.call('INCR', 'count');
    };

    await test
      .expect(run({ catchUpMs: 300, onStep }))
      .rejects.toThrow(`the replica did not catch up within 300 ms: ${nameOf(replica)}`);

    test.expect(steps.at(-1)).toBe(`rolled back: writes are released on ${nameOf(master)}`);
    test.expect(await held).toBe(1);
    replica.thaw();
    await test.expect.poll(() => replica.call('GET', 'count')).toBe('1');
    test.expect(await roleOf(replica)).toBe(`replica of ${nameOf(master)}`);
  });

  it('for good when the replica stops once Sentinel is asked', async (test) => {
    const { run, fleet, master, replica, sentinel } = await setUpSwitchover(test);
    const onStep = (step: string) => void (step.includes('caught up') && replica.freeze());
    await test.expect(run({ onStep })).rejects.toThrow();
    await master.call('SET', 'after', 1);

    replica.thaw();
    await test.expect
      .poll(async () => String(await sentinel.call('SENTINEL', 'MASTER', SHARD)))
      .not.toContain('failover_in_progress');
    await master.call('SET', 'later', 1);

    test.expect(await fleet.master(SHARD).then(nameOf)).toBe(nameOf(master));
  });

  it('when interrupted, and restores the priority that it had set', async (test) => {
    const { run, master, replica } = await setUpSwitchover(test, { replicas: 2 });
    const interruption = new AbortController();
    const onStep = (step: string) => {
      if (step.startsWith('set replica-priority')) interruption.abort(new Error('interrupted'));
    };

    await test
      .expect(run({ to: replica.address, signal: interruption.signal, onStep }))
      .rejects.toThrow('interrupted');

    test.expect(await priorityOf(replica)).toBe(100);
    test.expect(await roleOf(replica)).toBe(`replica of ${nameOf(master)}`);
  });
});
