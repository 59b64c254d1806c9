// `socketMode` sets the permissions of the Unix socket.

import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { scratchFile } from '../support/scratch-file.js';
import { Connection } from '../support/connection.js';
import { testFleet } from '../support/proxy.js';
import { spawnKeelway } from '../support/run-keelway.js';

it.each(['600', '0666'])('serves on a socket whose mode is %s', async (mode) => {
  const master = await (await testFleet({ replicas: 0, sentinels: 0 })).master(0);
  const file = scratchFile(`socketMode: ${mode}\nshards: [a=${formatAddress(master.address)}]\n`);
  const path = join(dirname(file), 'k.sock');
  const { output } = spawnKeelway(['serve', '--config', file, '--listen', path]);
  await expect.poll(() => output.stderr).toContain('listening');
  expect(statSync(path).mode & 0o777).toBe(parseInt(mode, 8));
  const client = await Connection.open({ path });
  onTestFinished(() => client.close());
  expect(await client.call('SET', 'a', 1)).toBe('OK');
});
