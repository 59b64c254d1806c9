// `status` and `doctor` when a configured address leads to another fleet with the same master names.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { formatAddress } from '../../src/io/address.js';
import { diagnose } from '../../src/operations/doctor/doctor.js';
import { startCluster } from '../../src/operations/local-fleet/cluster.js';
import { startFleet, type Fleet, type LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { readStatus } from '../../src/operations/status/status.js';

const nameOf = ({ address }: LocalNode) => formatAddress(address);
const nodesOf = (fleet: Fleet) => fleet.shards.flatMap(({ nodes }) => nodes);
const CHANGES = /REPLICAOF|SENTINEL (REMOVE|MONITOR|SET|RESET)|ACL SETUSER/;

describe("a configured sentinel that is another fleet's", () => {
  let ours: Fleet;
  let theirs: Fleet;
  beforeAll(async () => {
    const options = { replicas: 1, sentinels: 3, downAfterMs: 120_000 };
    [ours, theirs] = await Promise.all([
      startFleet({ ...options, shards: 2 }),
      startFleet({ ...options, shards: 1 }),
    ]);
    // Each of these would be a finding, if the fleet were ours.
    const [sentinel, , dead] = theirs.sentinels;
    const { host, port } = nodesOf(theirs)[0]!.address;
    await sentinel!.call('SENTINEL', 'SET', 'shard-0', 'quorum', 3);
    await sentinel!.call('SENTINEL', 'MONITOR', 'billing', host, port, 2);
    await sentinel!.call('ACL', 'SETUSER', 'default', '-subscribe');
    await dead!.kill();
  });
  afterAll(() => Promise.all([ours.stop(), theirs.stop()]));

  const settingsWith = (...sentinels: LocalNode[]) =>
    parseSettings({ sentinels: sentinels.map(nameOf), shards: ['shard-0', 'shard-1'] });
  const outvoted = () => settingsWith(theirs.sentinels[0]!, ...ours.sentinels.slice(0, 2));
  const tied = () => settingsWith(theirs.sentinels[0]!, ours.sentinels[0]!);

  it('is reported as outvoted, and adds no other finding', async () => {
    const usual = (await diagnose(settingsWith(...ours.sentinels))).findings;
    const [first, ...rest] = (await diagnose(outvoted())).findings;
    expect(first).toMatchObject({ code: 'foreign-sentinel', severity: 'serious' });
    expect(first!.message).toContain(`sentinel ${nameOf(theirs.sentinels[0]!)} is outvoted`);
    expect(first!.message).toContain('probably the wrong address');
    expect(first!.fix).not.toMatch(CHANGES);
    expect(rest).toEqual(usual);
  });

  it('is named by status, which lists none of its nodes or peers', async () => {
    const { shards, sentinels } = await readStatus(outvoted());
    expect(shards.map(({ health }) => health)).toEqual(['ok', 'ok']);
    expect(shards.flatMap(({ nodes }) => nodes.map(({ address }) => address))).toEqual(
      nodesOf(ours).map(nameOf),
    );
    expect(Object.fromEntries(sentinels.map(({ address, detail }) => [address, detail]))).toEqual({
      ...Object.fromEntries(ours.sentinels.map((it) => [nameOf(it), null])),
      [nameOf(theirs.sentinels[0]!)]: expect.stringContaining('outvoted'),
    });
  });

  it('leaves both fleets alone when the vote is tied', async () => {
    const [shard] = (await readStatus(tied())).shards;
    expect(shard).toMatchObject({ health: 'unknown', nodes: [] });
    expect(shard!.detail).toContain('cannot tell');
    const { findings } = await diagnose(tied());
    expect(findings.filter(({ shards }) => shards.includes('shard-0'))).toMatchObject([
      { code: 'sentinels-disagree', severity: 'serious' },
    ]);
    expect(findings.map(({ fix }) => fix).join()).not.toMatch(CHANGES);
  });

  it("is told apart from one of our own that monitors the other fleet's master", async () => {
    const stray = ours.sentinels[2]!;
    const { host, port } = nodesOf(theirs)[0]!.address;
    await stray.call('SENTINEL', 'REMOVE', 'shard-0');
    await stray.call('SENTINEL', 'MONITOR', 'shard-0', host, port, 2);
    const settings = settingsWith(...ours.sentinels);
    const codes = (await diagnose(settings)).findings.map(({ code }) => code);
    expect(codes).toContain('sentinels-disagree');
    expect(codes).not.toContain('foreign-sentinel');
    expect(codes).not.toContain('two-masters');
    expect((await readStatus(settings)).shards[0]!.nodes).toHaveLength(2);
  });
});

describe("a seed that is another cluster's node", () => {
  it('is named as outvoted', async () => {
    const start = async () => {
      const cluster = await startCluster({ masters: 2, replicas: 0 });
      onTestFinished(() => cluster.stop());
      return cluster.nodes.map(nameOf);
    };
    const [ours, [foreign]] = await Promise.all([start(), start()]);
    const settings = parseSettings({ cluster: [foreign, ...ours] });
    const verdict = `${foreign} is outvoted, and is probably the wrong address`;

    const { shards, problems } = await readStatus(settings);
    expect(shards.map(({ nodes }) => nodes[0]!.address).sort()).toEqual(ours.toSorted());
    expect(problems).toEqual([expect.stringContaining(verdict)]);
    const { findings } = await diagnose(settings);
    expect(findings.find(({ code }) => code === 'foreign-seed')!.message).toContain(verdict);
  });
});
