// `keelway init`, and `keelway status` without a list of shards, on a real fleet.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { loadSettings } from '../../../src/config/load.js';
import { parseSettings } from '../../../src/config/parse.js';
import { formatRecord, layoutConfigOf } from '../../../src/layout/record.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { ruleOf } from '../../../src/placement/placement.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { nameOf } from '../../support/nodes.js';
import { runKeelway } from '../../support/run-keelway.js';
import { scratchFile } from '../../support/scratch-file.js';

const PASSWORD = 'hunter2';
const LOGIN = { KEELWAY_BACKEND_PASSWORD: PASSWORD };
let fleet: Fleet;

beforeAll(async () => {
  fleet = await startFleet({
    shards: 3,
    replicas: 1,
    sentinels: 2,
    password: PASSWORD,
    downAfterMs: 60_000,
  });
});
afterAll(() => fleet.stop());

const master = (shard: number) => fleet.shards[shard]!.nodes[0]!;
const run = (command: string, flags: string[] = [], env: Record<string, string> = LOGIN) =>
  runKeelway([command, '--sentinel', nameOf(fleet.sentinels[0]!), ...flags], env);
const settingsIn = (text: string) => loadSettings({ config: scratchFile(text) }, {});

async function storeRecord(shard: number, id: string, config: object, epoch = 4) {
  const layout = layoutConfigOf(
    parseSettings({ sentinels: fleet.sentinels.map(nameOf), ...config }),
  );
  const record = formatRecord({ fleet: id, epoch, layout, move: null, retired: [] });
  await master(shard).call('SET', RECORD_KEY, record);
  onTestFinished(async () => {
    await master(shard).call('DEL', RECORD_KEY);
    await expect.poll(() => fleet.shards[shard]!.nodes[1]!.call('EXISTS', RECORD_KEY)).toBe(0);
  });
  return layout;
}

describe('keelway init', () => {
  it('prints a config that passes check, with warnings and without the password', async () => {
    const { status, stdout, stderr } = await run('init');

    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(parse(stdout)).toMatchObject({
      sentinels: fleet.sentinels.map(nameOf),
      shards: ['shard-0', 'shard-1', 'shard-2'],
    });
    expect(stdout).toContain('every master that is listed here becomes a shard');
    expect(stdout).toContain('existing data needs the placement that wrote it');
    expect(stdout).toContain('KEELWAY_BACKEND_PASSWORD');
    expect(stdout).not.toContain(PASSWORD);
    const checked = await runKeelway(['check', '--config', scratchFile(stdout)]);
    expect(checked).toMatchObject({ status: 0, stderr: '' });
  });

  it('takes the chosen shards in order, and warns if it cannot look for a record', async () => {
    const { stdout } = await run(
      'init',
      ['--shard', 'shard-2,shard-0', '--placement', 'jedis'],
      {},
    );
    expect(parse(stdout)).toMatchObject({ shards: ['shard-2', 'shard-0'], placement: 'jedis' });
    expect(stdout).toContain('a layout record may have been missed');
  });

  it.each([
    { KEELWAY_PLACEMENT: 'jedis-named', KEELWAY_HASH_TAGS: 'true' },
    { KEELWAY_PLACEMENT: 'jedis-named-2.9', KEELWAY_HASH: 'md5' },
    { KEELWAY_PLACEMENT: 'jedis', KEELWAY_HASH_TAG_DELIMITERS: '${' },
  ])('keeps the placement rule in %j', async (env) => {
    const { stdout } = await run('init', [], { ...LOGIN, ...env });
    const given = loadSettings({ shard: 'a=127.0.0.1:6379' }, env);
    expect(ruleOf(settingsIn(stdout))).toEqual(ruleOf(given));
  });

  it('keeps odd names as text, and leaves out one that no shard can have', async () => {
    const names = ['007', 'null', 'no', 'a=b', '${HOME}', '$${x}', '#x', '*y', '[z]', 'q":'];
    const { host, port } = master(0).address;
    for (const name of [...names, 'a,b']) {
      await fleet.sentinels[0]!.call('SENTINEL', 'MONITOR', name, host, port, 2);
      onTestFinished(async () => void (await fleet.sentinels[0]!.call('SENTINEL', 'REMOVE', name)));
    }

    const { stdout } = await run('init');

    const listed = settingsIn(stdout).shards.map(({ name }) => name);
    expect(listed.sort()).toEqual([...names, 'shard-0', 'shard-1', 'shard-2'].sort());
    expect(parse(stdout)).toHaveProperty('shards', expect.arrayContaining(['007', 'null']));
    expect(stdout).toMatch(/^# Left out.*: a,b$/m);
  });

  it('follows the layout record, and so does status', async () => {
    const layout = await storeRecord(0, 'one', {
      shards: [{ name: 'shard-1', weight: 3 }, 'shard-0'],
      placement: 'jedis',
      hashTags: true,
      pins: [
        { prefix: 'rq: ${', shard: 'shard-0' },
        { db: 1, shard: 'shard-1' },
      ],
    });

    const { stdout } = await run('init');

    expect(layoutConfigOf(settingsIn(stdout))).toEqual(layout);
    expect(stdout).toMatch(/^# Left out.*: shard-2$/m);
    const status = (await run('status')).stdout;
    expect(status).toContain('monitored, but not in this layout: shard-2');
    expect(status).not.toContain('stale');
  });

  it("goes from a retired shard's record to the newest one", async () => {
    await storeRecord(2, 'one', { shards: ['shard-0', 'shard-1'] });
    await storeRecord(0, 'one', { shards: ['shard-0', 'shard-1'], placement: 'ketama' }, 6);
    const { stdout } = await run('init', ['--shard', 'shard-2']);
    expect(parse(stdout)).toMatchObject({ placement: 'ketama' });
  });

  it('refuses to mix two fleets', async () => {
    await storeRecord(0, 'one', { shards: ['shard-0'] });
    await storeRecord(1, 'two', { shards: ['shard-1'] });
    const { status, stdout, stderr } = await run('init');
    expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
    expect(stderr).toContain('choose with --shard shard-0 or --shard shard-1');
  });

  it('says what is wrong with its arguments', async () => {
    expect((await runKeelway(['init'])).stderr).toContain('give it with --sentinel');
    expect((await run('init', ['--shard', 'nope'])).stderr).toContain(
      'no sentinel monitors "nope"',
    );
    const url = `redis://:${PASSWORD}@${nameOf(master(0))}`;
    expect((await runKeelway(['init', '--sentinel', url])).stderr).toBe(
      `error: no sentinel names a master: ${nameOf(master(0))} (it is not a sentinel)\n`,
    );
  });
});

describe('keelway status without a list of shards', () => {
  it('fails with --strict for a record that a proxy would refuse', async () => {
    await storeRecord(0, 'one', { shards: ['shard-0'] });
    await master(0).call('SET', RECORD_KEY, '{"version":3,"epoch":9,"other":true}');
    expect(await run('status', ['--strict', '--shard', 'shard-0'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('version 3; upgrade Keelway'),
    });
  });

  it('shows every master, and with --strict fails only for one that is down', async () => {
    await fleet.shards[1]!.nodes[1]!.kill();
    const degraded = await run('status', ['--strict']);
    expect(degraded).toMatchObject({ status: 0, stderr: '' });
    expect(degraded.stdout).toMatch(/^shard-0 +ok [^]*^shard-1 +degraded [^]*^shard-2 +ok /m);

    await master(2).kill();
    expect((await run('status')).status).toBe(0);
    const down = await run('status', ['--strict', '--json']);
    expect(down).toMatchObject({ status: 1, stderr: 'error: no working master in shard-2\n' });
    expect(JSON.parse(down.stdout)).toHaveProperty('shards.2.health', 'down');
  });
});
