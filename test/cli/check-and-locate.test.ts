// The parts of the command line that need no Redis: help, version, check and locate.

import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { KEELWAY } from '../support/keelway-path.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';

const FLEET = ['--sentinel', 'localhost', '--shard', 'orders-0,orders-1,orders-2'];

describe('keelway', () => {
  it("prints the package's version", async () => {
    const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
    const stdout = `${JSON.parse(manifest).version}\n`;
    expect(await runKeelway(['--version'])).toEqual({ status: 0, stdout, stderr: '' });
  });

  it.each(['--help', 'serve --help', 'check --help', 'locate --help'])(
    'shows examples in %s',
    async (line) => {
      const { status, stdout } = await runKeelway(line.split(' '));
      expect(status).toBe(0);
      expect(stdout).toMatch(/Examples:\n {2}keelway /);
    },
  );

  it('refuses an unknown flag without repeating its value', async () => {
    const { status, stderr } = await runKeelway(['check', '--password=hunter2']);
    expect(status).toBe(1);
    expect(stderr).toContain("unknown option '--password'");
    expect(stderr).not.toContain('hunter2');
  });

  it('says how to build it when it is not built', () => {
    const copy = join(dirname(scratchFile('')), 'bin', 'keelway.mjs');
    cpSync(KEELWAY, copy);
    const { status, stderr } = spawnSync(process.execPath, [copy], { encoding: 'utf8' });
    expect(status).toBe(1);
    expect(stderr).toContain('npm ci && npm run build');
  });
});

describe('keelway check', () => {
  it('prints the merged settings as JSON, with secrets masked', async () => {
    const config = scratchFile('sentinels: localhost\nplacement: jedis');
    const { status, stdout } = await runKeelway(
      [
        'check',
        '--config',
        config,
        '--shard',
        'a',
        '--shard',
        'b=localhost',
        '--log-level',
        'warn',
      ],
      { KEELWAY_BACKEND_PASSWORD: 'hunter2' },
    );
    expect(status).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({
      sentinels: ['localhost:26379'],
      shards: [{ name: 'a' }, { name: 'b', address: 'localhost:6379' }],
      placement: 'jedis',
      backend: { password: '********' },
      log: { level: 'warn' },
    });
  });

  it('gives one line per problem on stderr, and no stack trace', async () => {
    const config = scratchFile('shards: a\nsentinels: localhost:70000\nhashTags: 2');
    expect(await runKeelway(['check', '--config', config])).toEqual({
      status: 1,
      stdout: '',
      stderr:
        `error: ${config}:2: sentinels[0]: port 70000 is not a number from 1 to 65535\n` +
        `error: ${config}:3: hashTags: must be true or false, not "2"\n`,
    });
  });
});

describe('keelway locate', () => {
  it("prints a line per key, starting with its shard's name", async () => {
    const { status, stdout } = await runKeelway([
      'locate',
      ...FLEET,
      'foo',
      '{foo}\nx',
      'cart:{42}',
    ]);
    expect(status).toBe(0);
    expect(stdout).toBe('orders-2\tfoo\norders-2\t"{foo}\\nx"\norders-1\tcart:{42}\n');
  });

  const PINNED =
    'sentinels: localhost\nshards: [a, b, {name: jobs, weight: 0}]\n' +
    'pins: [{db: 1, shard: jobs}, {prefix: "rq:", shard: b}]\n';
  const locate = (config: string, ...flags: string[]) =>
    runKeelway(['locate', '--config', scratchFile(config), ...flags, 'rq:{foo}', 'foo']);

  it('follows pins, in the database that --db or backend.db names', async () => {
    const inJobs = 'jobs\trq:{foo}\njobs\tfoo\n';
    expect((await locate(PINNED)).stdout).toBe('b\trq:{foo}\na\tfoo\n');
    expect((await locate(PINNED, '--db', '1')).stdout).toBe(inJobs);
    expect((await locate(`${PINNED}backend: {db: 1}`)).stdout).toBe(inJobs);
  });

  it.each([
    ['one', 'must be a whole number'],
    ['-1', 'must be a whole number'],
    ['2', '--db is outside this fleet'],
  ])('refuses --db %s', async (db, cause) => {
    const { status, stderr } = await locate(`${PINNED}backend: {db: 1}`, '--db', db);
    expect([status, stderr]).toEqual([1, expect.stringContaining(cause)]);
  });
});
