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

it.skipIf(!nutcracker && !process.env.CI).each(['ketama', 'modula'])(
  'finds every key of a %s pool with named, unnamed and socket servers',
  async (distribution) => {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    const paths = [0, 1, 2, 3].map((n) => join(sandbox.directory, `${n}.sock`));
    const nodes = await Promise.all(
      paths.map((path) => startNode({ nodeConfig: [`unixsocket ${path}`] })),
    );
    for (const node of nodes) onTestFinished(() => node.stop());
    const host = '127.0.0.1';
    const [port, statsPort] = [await sandbox.reservePort(host), await sandbox.reservePort(host)];
    const file = scratchFile(`alpha:
  listen: ${host}:${port}
  redis: true
  redis_db: 2
  hash: one_at_a_time
  hash_tag: "::"
  distribution: ${distribution}
  servers:
    - ${paths[0]}:2
    - ${formatAddress(nodes[1]!.address)}:1
    - ${paths[2]}:1 local
    - ${formatAddress(nodes[3]!.address)}:3 a
`);
    sandbox.spawn(nutcracker!, ['-c', file, '-a', host, '-s', String(statsPort)]);
    const options = { protocol: 2, enableReadyCheck: false, disableClientInfo: true } as const;
    const twemproxy = new Redis({ host, port, ...options, retryStrategy: () => 10 });
    // Connections are refused until twemproxy listens.
    twemproxy.on('error', () => undefined);
    onTestFinished(() => twemproxy.disconnect());
    await expect.poll(() => twemproxy.status).toBe('ready');
    await Promise.all(KEYS.map((key) => twemproxy.set(key, '1')));

    const { stdout, status } = await runKeelway(['import', file]);
    expect(status).toBe(0);
    const config = readYaml(stdout, 'imported').raw as object;
    const client = await (await proxyWith({ ...config, listen: 0 })).connect();
    expect(await client.call('EXISTS', ...KEYS)).toBe(KEYS.length);

    const unsure = JSON.stringify({ ...config, hash: undefined, hashTagDelimiters: undefined });
    expect(
      (await runKeelway(['doctor', '--json', '--config', scratchFile(unsure)])).stdout,
    ).toContain('hash: one_at_a_time, hashTagDelimiters: \\"::\\" and hashTags: true');
  },
);
