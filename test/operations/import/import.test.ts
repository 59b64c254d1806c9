// Imports a running twemproxy's file, and reads what twemproxy wrote through the config that results.

import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { startNode } from '../../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { readYaml } from '../../../src/config/yaml-source.js';
import { sampleKeys } from '../../placement/sample-keys.js';
import { proxyWith } from '../../support/proxy.js';
import { runKeelway } from '../../support/run-keelway.js';
import { scratchFile } from '../../support/scratch-file.js';

// Debian installs twemproxy outside an ordinary user's PATH.
const nutcracker = ['nutcracker', '/usr/sbin/nutcracker'].find(
  (command) => spawnSync(command, ['--version']).error === undefined,
);
const KEYS = sampleKeys(1000);

const itWithTwemproxy = it.skipIf(!nutcracker && !process.env.CI);

async function startTwemproxy(sandbox: Sandbox, directives: string, password?: string) {
  const host = '127.0.0.1';
  const [port, statsPort] = [await sandbox.reservePort(host), await sandbox.reservePort(host)];
  const file = scratchFile(`alpha:\n  listen: ${host}:${port}\n  redis: true${directives}\n`);
  sandbox.spawn(nutcracker!, ['-c', file, '-a', host, '-s', String(statsPort)]);
  const options = { protocol: 2, enableReadyCheck: false, disableClientInfo: true } as const;
  const twemproxy = new Redis({ host, port, password, ...options, retryStrategy: () => 10 });
  // Connections are refused until twemproxy listens.
  twemproxy.on('error', () => undefined);
  onTestFinished(() => twemproxy.disconnect());
  await expect.poll(() => twemproxy.status).toBe('ready');
  return { file, twemproxy };
}

itWithTwemproxy(
  'finds the keys of a pool with a password, whose redis_db has no effect',
  async () => {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    const node = await startNode();
    onTestFinished(() => node.stop());
    const password = 'hunter2';
    await node.call('CONFIG', 'SET', 'requirepass', password);
    const { file, twemproxy } = await startTwemproxy(
      sandbox,
      `
  redis_auth: ${password}
  redis_db: 2
  servers:
    - ${formatAddress(node.address)}:1`,
      password,
    );
    await twemproxy.set('key', 'value');

    const { stdout, stderr } = await runKeelway(['import', file]);
    expect(stdout + stderr).not.toContain(password);
    const config = readYaml(stdout.replaceAll('${REDIS_PASSWORD}', password), 'imported')
      .raw as object;
    const client = await (await proxyWith({ ...config, listen: 0 })).connect();
    expect(await client.call('AUTH', password)).toBe('OK');
    expect(await client.call('GET', 'key')).toBe('value');
  },
);

itWithTwemproxy.each(['ketama', 'modula'])(
  'finds every key of a %s pool with named, unnamed and socket servers',
  async (distribution) => {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    const paths = [0, 1, 2, 3].map((n) => join(sandbox.directory, `${n}.sock`));
    const nodes = await Promise.all(
      paths.map((path) => startNode({ nodeConfig: [`unixsocket ${path}`] })),
    );
    for (const node of nodes) onTestFinished(() => node.stop());
    // Keelway has no weight as large as these, so the import must find others for the same ring.
    const weights = distribution === 'ketama' ? [20_000, 10_007, 9000, 31_000] : [2, 1, 1, 3];
    const { file, twemproxy } = await startTwemproxy(
      sandbox,
      `
  redis_db: 2
  hash: one_at_a_time
  hash_tag: "::"
  distribution: ${distribution}
  servers:
    - ${paths[0]}:${weights[0]}
    - ${formatAddress(nodes[1]!.address)}:${weights[1]}
    - ${paths[2]}:${weights[2]} local
    - ${formatAddress(nodes[3]!.address)}:${weights[3]} a`,
    );
    await Promise.all(KEYS.map((key) => twemproxy.set(key, '1')));

    const { stdout, stderr, status } = await runKeelway(['import', file]);
    expect(status).toBe(0);
    expect(stderr).toContain('run SWAPDB 0 2 on each server that is on a socket');
    for (const node of [nodes[0]!, nodes[2]!]) await node.call('SWAPDB', 0, 2);
    const config = readYaml(stdout, 'imported').raw as object;
    const client = await (await proxyWith({ ...config, listen: 0 })).connect();
    expect(await client.call('EXISTS', ...KEYS)).toBe(KEYS.length);

    const unsure = JSON.stringify({ ...config, hash: undefined, hashTagDelimiters: undefined });
    expect(
      (await runKeelway(['doctor', '--json', '--config', scratchFile(unsure)])).stdout,
    ).toContain('hash: one_at_a_time, hashTagDelimiters: \\"::\\" and hashTags: true');
  },
);
