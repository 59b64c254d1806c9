// Starts a `keelway serve` process that may open only a few files, in front of one plain node.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { Connection } from '../../support/connection.js';
import { configFor, testFleet } from '../../support/proxy.js';
import { KEELWAY } from '../../support/keelway-path.js';

export const DESCRIPTORS = 200;

export async function proxyWithLowFileLimit() {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  const address = { host: '127.0.0.1', port: await sandbox.reservePort('127.0.0.1') };
  const file = join(sandbox.directory, 'keelway.json');
  writeFileSync(file, JSON.stringify({ ...configFor(fleet), listen: formatAddress(address) }));
  const serve = [process.execPath, KEELWAY, 'serve', '--config', file];
  const child = sandbox.spawn('/bin/sh', [
    '-c',
    `ulimit -n ${DESCRIPTORS} && exec "$@"`,
    'sh',
    ...serve,
  ]);
  await expect.poll(() => child.output()).toContain('listening');
  async function connect() {
    const connection = await Connection.open(address);
    onTestFinished(() => connection.close());
    return connection;
  }
  const crowd = (size: number) => Promise.all(Array.from({ length: size }, connect));
  return { child, connect, crowd, node: fleet.shards[0]!.nodes[0]! };
}
