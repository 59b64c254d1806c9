// `keelway doctor` on real fleets, each given the fault that it is to find.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { formatAddress } from '../../../src/io/address.js';
import { diagnose } from '../../../src/operations/doctor/doctor.js';
import { startCluster } from '../../../src/operations/local-fleet/cluster.js';
import {
  startFleet,
  type Fleet,
  type LocalNode,
} from '../../../src/operations/local-fleet/fleet.js';
import { createPlacement } from '../../../src/placement/placement.js';
import { runKeelway } from '../../support/run-keelway.js';
import { scratchFile } from '../../support/scratch-file.js';
import { configFor, openProxy } from '../../support/proxy.js';

/** So that a busy machine causes no failover. */
const CALM = { downAfterMs: 60_000 };

async function findings(config: object) {
  return (await diagnose(parseSettings(config))).findings;
}

async function codes(config: object) {
  return (await findings(config)).map(({ severity, code }) => `${severity} ${code}`);
}

async function onAll(nodes: readonly LocalNode[], command: string) {
  const [name, ...args] = command.split(' ');
  await Promise.all(nodes.map((node) => node.call(name!, ...args)));
}

describe("doctor, on a fleet like the demo's", () => {
  let fleet: Fleet;
  let nodes: LocalNode[];
  let masters: LocalNode[];
  beforeAll(async () => {
    fleet = await startFleet({ shards: 3, replicas: 1, sentinels: 3, ...CALM });
    nodes = fleet.shards.flatMap((shard) => shard.nodes);
    masters = fleet.shards.map((shard) => shard.nodes[0]!);
  });
  afterAll(() => fleet.stop());
  const run = (config: object, ...flags: string[]) =>
    runKeelway(['doctor', '--config', scratchFile(JSON.stringify(config)), ...flags]);

  it('gives warnings, each with a fix, and succeeds', async () => {
    const { status, stdout } = await run(configFor(fleet));
    expect(stdout.match(/(?<=\[)[a-z-]+(?=\]$)/gm)).toEqual([
      'sentinels-on-one-host',
      'min-replicas',
      'no-persistence',
    ]);
    expect(stdout.match(/^ {2}fix: /gm)).toHaveLength(3);
    expect(status).toBe(0);
  });

  it('drops a warning once its fix is in', async () => {
    await onAll(nodes, 'CONFIG SET min-replicas-to-write 1');
    await onAll(masters, 'CONFIG SET appendonly yes');
    onTestFinished(() => onAll(masters, 'CONFIG SET appendonly no'));
    onTestFinished(() => onAll(nodes, 'CONFIG SET min-replicas-to-write 0'));
    expect(await codes(configFor(fleet))).toEqual(['warning sentinels-on-one-host']);
  });

  it('fails on keys that ShardedJedis placed, and names the order that fits', async () => {
    const order = [2, 0, 1];
    const fitting = {
      ...configFor(fleet),
      placement: 'jedis',
      shards: order.map((n) => `shard-${n}`),
    };
    const { shardOf } = createPlacement(parseSettings(fitting));
    const keys = Array.from({ length: 300 }, (_, n) => Buffer.from(`\x1b[2J\xff{${n}}`, 'latin1'));
    onTestFinished(() => onAll(masters, 'FLUSHALL'));
    for (const [position, n] of order.entries()) {
      const own = keys.filter((key) => shardOf(key, 0, key.length) === position);
      await masters[n]!.call('MSET', ...own.flatMap((key) => [key, 1]));
    }
    const { status, stdout } = await run(configFor(fleet));
    expect(status).toBe(1);
    expect(stdout).toContain(
      'placement: jedis and hashTags: false, with the shards in this order: shard-2, shard-0, shard-1; that fits all',
    );
    expect(stdout).toContain('"\\x1b[2J\\xff{');
    const second = await run(fitting, '--json');
    expect(JSON.parse(second.stdout)).toMatchObject({ ok: true, sampledKeys: 300 });
    expect(second.status).toBe(0);
  });

  it('finds proxies that disagree about placement', async () => {
    const first = await openProxy(configFor(fleet));
    onTestFinished(() => first.close());
    expect(await codes(configFor(fleet))).not.toContain('serious proxies-disagree');
    const second = await openProxy({ ...configFor(fleet), placement: 'ketama' });
    onTestFinished(() => second.close());
    await expect
      .poll(async () => (await findings(configFor(fleet)))[0]!.message)
      .toContain('proxies disagree with each other');
  });

  it('finds uneven memory', async () => {
    onTestFinished(() => onAll(masters, 'FLUSHALL'));
    await masters[1]!.call('SETRANGE', 'big', 24_000_000, 'x');
    const uneven = (await findings(configFor(fleet))).filter((it) => it.code === 'uneven-memory');
    expect(uneven).toMatchObject([{ shards: ['shard-1'] }]);
  });

  it.each(['-acl', '-multi'])('with %s, finds missing rights and runs no write', async (rule) => {
    const lacking = '-role -client|kill -restore -replicaof -exec';
    await onAll(nodes, `ACL SETUSER app reset on >hunter2 ~* &* +@all ${lacking} ${rule}`);
    await onAll(nodes, 'CONFIG RESETSTAT');
    const config = { ...configFor(fleet), backend: { username: 'app', password: 'hunter2' } };
    const found = await findings(config);
    const fixes = found.filter(({ code }) => code === 'missing-rights').map(({ fix }) => fix);
    expect(fixes.map((it) => it.replace('on each, run ACL SETUSER app ', ''))).toEqual([
      '+role',
      '+client|kill',
      `${rule === '-multi' ? '+multi ' : ''}+exec`,
      '+replicaof',
      `+exec +restore${rule === '-multi' ? ' +multi' : ''}`,
    ]);
    expect(JSON.stringify(found)).not.toContain('hunter2');
    const ran = Object.entries(await masters[0]!.info('commandstats'))
      .filter(([, stats]) => !stats.startsWith('calls=0,'))
      .map(([name]) => name);
    expect(ran.join()).not.toMatch(/_(set|del|unlink|eval|psync|script)|pause|rewrite|\|set\b/);
  });

  it('says which rights it could not try, and finds those that sentinels deny', async () => {
    await onAll(nodes, 'ACL SETUSER app reset on >hunter2 ~* &* +@all -acl -multi');
    await onAll(fleet.sentinels, 'ACL SETUSER app reset on >hunter2 resetchannels +@all');
    const login = { username: 'app', password: 'hunter2' };
    const found = await findings({ ...configFor(fleet), backend: login, sentinel: login });
    expect(found[0]).toMatchObject({
      severity: 'serious',
      fix: 'on each, run ACL SETUSER app +subscribe allchannels',
    });
    expect(found.map(({ code }) => code)).toContain('untried-rights');
  });

  it('finds a node that Sentinel reaches and it cannot', async () => {
    const replica = fleet.shards[0]!.nodes[1]!;
    // Sentinel's own links stay open, as they would behind NAT.
    await replica.call('CONFIG', 'SET', 'port', 0);
    expect((await findings(configFor(fleet)))[0]).toMatchObject({
      code: 'announced-address',
      message: expect.stringContaining(formatAddress(replica.address)) as string,
    });
  });
});

describe('doctor, on a fleet that cannot fail over', () => {
  it('finds too few sentinels, no quorum, no replica, two masters and a dispute', async () => {
    const fleet = await startFleet({ shards: 1, replicas: 1, sentinels: 2, ...CALM });
    onTestFinished(() => fleet.stop());
    const config = configFor(fleet);
    const replica = fleet.shards[0]!.nodes[1]!;
    await onAll(fleet.sentinels, 'SENTINEL SET shard-0 quorum 3');
    await replica.call('REPLICAOF', 'NO', 'ONE');
    const serious = ['few-sentinels', 'no-quorum', 'no-replica', 'two-masters'];
    expect(await codes(config)).toEqual(
      expect.arrayContaining(serious.map((it) => `serious ${it}`)),
    );

    await fleet.sentinels[1]!.call('SENTINEL', 'REMOVE', 'shard-0');
    expect(await codes(config)).toContain('warning sentinel-unaware');
    await onAll(
      [fleet.sentinels[1]!],
      `SENTINEL MONITOR shard-0 127.0.0.1 ${replica.address.port} 2`,
    );
    expect(await codes(config)).toContain('serious sentinels-disagree');

    await fleet.stop();
    expect(await codes(config)).toEqual(['serious unknown-shard']);
  });
});

describe('doctor, on a cluster', () => {
  it('gives the findings that apply there', async () => {
    const cluster = await startCluster({ masters: 3, replicas: 1 });
    onTestFinished(() => cluster.stop());
    const config = { cluster: [formatAddress(cluster.nodes[0]!.address)] };
    expect(await codes(config)).toEqual(
      ['masters-on-one-host', 'min-replicas', 'no-persistence'].map((it) => `warning ${it}`),
    );
    await cluster.beginMove(0, cluster.nodes[1]!);
    await cluster.nodes[0]!.call('CLUSTER', 'DELSLOTS', 1);
    expect(await codes(config)).toEqual(
      expect.arrayContaining([
        'serious unserved-slots',
        'warning open-slots',
        'warning nodes-disagree',
      ]),
    );
  });
});
