// What `npm pack` gives works outside the checkout.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { SETTING_NAMES } from '../../src/config/schema.js';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { configFor } from '../support/proxy.js';
import { CHECKOUT, install, run, type Installation } from './install.js';

const BIN = 'node_modules/keelway/bin/keelway.js';
const directory = mkdtempSync(join(tmpdir(), 'keelway-package-'));
let installation: Installation;
let fleet: Fleet;

beforeAll(async () => {
  const starting = startFleet({ shards: 1, replicas: 1, sentinels: 1 }).then((it) => (fleet = it));
  [installation] = await Promise.all([install(directory), starting]);
}, 180_000);

afterAll(async () => {
  await fleet?.stop();
  rmSync(directory, { recursive: true, force: true });
});

/** Runs a file in the project. It rejects unless the process exits by itself, with 0. */
async function node(...args: string[]): Promise<{ stdout: string; stderr: string }> {
  return run(process.execPath, args, { cwd: installation.project, env: {}, timeout: 40_000 });
}

function write(name: string, text: string): string {
  writeFileSync(join(installation.project, name), text);
  return name;
}

describe('the tarball', () => {
  it('holds only what runs', () => {
    const { files } = installation;
    expect(files).not.toContain('dist/stale.js');
    expect(files).toContain('config/keelway.schema.json');
    expect(files.filter((file) => !/^dist\/.*\.js$|^config\//.test(file)).sort()).toEqual([
      'LICENSE',
      'README.md',
      'bin/keelway.js',
      'dist/bundle/LICENSES.txt',
      'dist/config/config.d.ts',
      'dist/config/problem.d.ts',
      'dist/index.d.ts',
      'package.json',
    ]);
  });

  it("serves, with the page's scripts", async () => {
    const config = write(
      'keelway.json',
      JSON.stringify({ ...configFor(fleet), listen: 0, admin: 0 }),
    );
    const child = spawn(process.execPath, [BIN, 'serve', '-c', config], {
      cwd: installation.project,
      env: {},
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    let log = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => (log += text));
    await expect.poll(() => log).toContain('"listening"');
    const script = await fetch(`http://${/"admin":"(.*?)"/.exec(log)![1]}/page/main.js`);
    expect(await script.text()).toContain('import ');
    child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual([0, null]);
  });
});

describe('the API', () => {
  it('starts a proxy, logs to the given logger, and lets the process exit', async () => {
    const program = `
      import { Redis } from 'ioredis';
      import { ConfigError, startProxy } from 'keelway';
      const config = { ...${JSON.stringify(configFor(fleet))}, listen: 0, admin: 0 };
      const lines = [];
      const note = (facts, message) => lines.push(message);
      const logger = { debug: note, info: note, warn: note, error: note };
      const proxy = await startProxy(config, { logger });
      const redis = new Redis({ ...proxy.address, retryStrategy: null });
      await redis.set('a', '1');
      const value = await redis.get('a');
      await redis.subscribe('news');
      const { status } = await fetch('http://127.0.0.1:' + proxy.adminAddress.port + '/healthz');
      const taken = await startProxy({ ...config, listen: proxy.address.port }, { logger }).catch(String);
      const bad = await startProxy({ ...config, placement: 'x' }).catch((error) => error);
      await Promise.all([proxy.close(), proxy.close()]);
      const problems = bad instanceof ConfigError && bad.problems;
      console.log(JSON.stringify({ value, status, lines, taken, problems }));`;
    const { stdout, stderr } = await node(write('program.js', program));
    expect(JSON.parse(stdout)).toMatchObject({
      value: '1',
      status: 200,
      lines: expect.arrayContaining(['listening']),
      taken: expect.stringContaining('already in use'),
      problems: [{ path: ['placement'] }],
    });
    expect(stderr).toBe('');
  });

  it("passes a strict tsc without Node's types, and has a type for every setting", async () => {
    const settings = SETTING_NAMES.map((name) => `config.${name.replace('.', '?.')}`);
    const program = `
      import { ConfigError, startProxy, type Config } from 'keelway';
      const config: Config = {
        shards: ['a', { name: 'b', address: '127.0.0.1:6379' }],
        limits: { replyBytes: '64mb' },
      };
      const proxy = await startProxy(config, { logger: console });
      export const port: number | undefined = proxy.address.port;
      export const all = [${settings.join(', ')}, new ConfigError([]).problems];
      // @ts-expect-error
      await startProxy({ reads: { form: 'master' } });
      // @ts-expect-error
      await startProxy({ placement: 'random' });`;
    const tsc = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
    const flags =
      '--strict --exactOptionalPropertyTypes --noEmit --skipDefaultLibCheck --module nodenext';
    const outcome = await node(tsc, ...flags.split(' '), write('typed.ts', program)).catch(
      (error: { stdout: string }) => error,
    );
    expect(outcome).toEqual({ stdout: '', stderr: '' });
  });
});
