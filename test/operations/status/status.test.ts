// `keelway status` on Sentinel shards and fixed nodes, as an operator runs it.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { formatAddress } from '../../../src/io/address.js';
import { formatRecord } from '../../../src/layout/record.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { readStatus, type Status } from '../../../src/operations/status/status.js';
import { formatStatus } from '../../../src/operations/status/table.js';
import { jsonForTerminal } from '../../../src/operations/status/terminal-escape.js';
import { fieldsOf } from '../../../src/resp/decode.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { scratchFile } from '../../support/scratch-file.js';
import { configFor, testFleet } from '../../support/proxy.js';
import { runKeelway, spawnKeelway } from '../../support/run-keelway.js';

const PASSWORD = 'hunter2';
let fleet: Fleet;

beforeAll(async () => {
  const options = { password: PASSWORD, downAfterMs: 60_000 };
  fleet = await startFleet({ shards: 2, replicas: 1, sentinels: 3, ...options });
  await fleet.shards[0]!.nodes[0]!.call('MSET', 'a', 1, 'b', 2);
});
afterAll(() => fleet.stop());

const node = (shard: number, n = 0) => fleet.shards[shard]!.nodes[n]!;
const at = (shard: number, n = 0) => formatAddress(node(shard, n).address);
const config = (more = {}) => ({ ...configFor(fleet), backend: { password: PASSWORD }, ...more });
const args = (more = {}) => ['status', '--config', scratchFile(JSON.stringify(config(more)))];

describe('keelway status', () => {
  it('prints a row for each node', async () => {
    const { status, stdout } = await runKeelway(args());
    expect(status).toBe(0);
    expect(stdout).toMatch(/^SHARD +STATE +NODE +ROLE +HEALTH +LAG +KEYS +MEMORY$/m);
    expect(stdout).toMatch(new RegExp(`^shard-0 +ok +${at(0)} +master +ok +- +2 +\\S+ .iB$`, 'm'));
    expect(stdout).toMatch(new RegExp(`^shard-1 +${at(1, 1)} +replica +ok +\\d+ B +0 `, 'm'));
    expect(stdout).toContain('sentinels: 3 of 3 answer');
  });

  it('shows pins and a weight of 0', async () => {
    const shards = ['shard-0', { name: 'shard-1', weight: 0 }];
    const pins = [
      { db: 1, shard: 'shard-1' },
      { prefix: 'rq:\x9b', shard: 'shard-0' },
    ];
    const status = await readStatus(parseSettings(config({ shards, pins })));
    expect(status).toMatchObject({ layout: { pins }, shards: [{ weight: 1 }, { weight: 0 }] });
    expect(formatStatus(status)).toContain(
      'pinned to shard-0: prefix "rq:\\u009b"\n' +
        'pinned to shard-1 (weight 0, so it holds nothing else): database 1\n',
    );
  });

  it('shows a frozen node and a frozen sentinel, and ends', async () => {
    for (const frozen of [node(1), fleet.sentinels[0]!]) {
      frozen.freeze();
      onTestFinished(() => frozen.thaw());
    }
    const { status, stdout } = await runKeelway([...args(), '--json']);
    const { shards, sentinels } = JSON.parse(stdout) as Status;
    expect(status).toBe(0);
    expect(shards.map(({ health }) => health)).toEqual(['ok', 'down']);
    expect(shards[1]!.nodes[0]).toMatchObject({ health: 'unreachable', keys: null });
    expect(sentinels.map(({ health }) => health)).toEqual(['unreachable', 'ok', 'ok']);
  });

  it('does not call a new master down while the sentinels connect to it', async () => {
    const own = await testFleet({ shards: 1, replicas: 1, sentinels: 1, downAfterMs: 60_000 });
    const [sentinel, settings] = [own.sentinels[0]!, parseSettings(configFor(own))];
    const [old, next] = own.shards[0]!.nodes;
    await old!.kill();
    await sentinel.call('SENTINEL', 'FAILOVER', 'shard-0');

    const seen = new Set<string>();
    const look = async () => {
      const [master] = (await readStatus(settings)).shards[0]!.nodes;
      if (master!.address === formatAddress(next!.address)) seen.add(master!.health);
      const fields = fieldsOf(await sentinel.call('SENTINEL', 'MASTER', 'shard-0'));
      return [Number(fields.get('port')), fields.get('flags')];
    };
    await expect.poll(look, { interval: 5 }).toEqual([next!.address.port, 'master']);
    await look();
    expect([...seen]).toEqual(['ok']);
  });

  it('names a wrong password and a wrong shard name, and not the password', async () => {
    const more = { shards: ['shard-0', 'shard-9'], backend: { password: 'wrong-one' } };
    const text = formatStatus(await readStatus(parseSettings(config(more))));
    expect(text).toContain('it rejects the credentials; check backend.username');
    expect(text).toMatch(/shard-9: no sentinel names its master: .*monitors shard-0, shard-1/);
    expect(text).not.toContain('wrong-one');
  });

  it('follows the layout record through a move, and says that the file is stale', async () => {
    const shards = [0, 1].map((n) => ({ name: `n${n}`, address: at(n) }));
    const [from, layout] = [shards.slice(0, 1), shards].map((it) =>
      parseSettings(config({ sentinels: [], shards: it })),
    );
    const record = { fleet: 'f', epoch: 1, layout: layout!, retired: [] };
    onTestFinished(async () => void (await node(0).call('DEL', RECORD_KEY)));

    const move = { from: from!, renamed: [] };
    await node(0).call('SET', RECORD_KEY, formatRecord({ ...record, move }));
    expect(formatStatus(await readStatus(from!))).toContain('keys are leaving slots over n0');

    await node(0).call('SET', RECORD_KEY, formatRecord({ ...record, epoch: 2, move: null }));
    const status = await readStatus(from!);
    expect(formatStatus(status)).toContain('the config file is stale');
    expect(status.shards.map(({ nodes }) => [nodes.length, nodes[0]!.keys])).toEqual([
      [2, 2],
      [2, 0],
    ]);
  });

  it('keeps names as text', async () => {
    const status = await readStatus(parseSettings(config()));
    const odd = { ...status, shards: [{ ...status.shards[0]!, name: 'a\x1b[2J\x9b\u202e' }] };
    expect(formatStatus(odd)).toContain('a\\u001b[2J\\u009b\\u202e');
    expect(jsonForTerminal(odd, 0)).toMatch(/^[ -~]+$/);
    expect(JSON.parse(jsonForTerminal(odd))).toEqual(odd);
  });

  it('looks again with --watch, until Ctrl-C', async () => {
    const { child, output, finished } = spawnKeelway([...args(), '--watch', '--json']);
    await expect.poll(() => output.stdout).toContain('"keys":2');
    await node(0).call('SET', 'c', 3);
    await expect.poll(() => output.stdout).toContain('"keys":3');
    child.kill('SIGINT');
    expect((await finished).status).toBe(0);
  });
});
