// The operator's commands load ioredis and keep secrets out of its debug output. A proxy never loads it.

import { afterAll, beforeAll, expect, it } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startNode, type StandaloneNode } from '../../src/operations/local-fleet/fleet.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';
import { serve } from '../support/serve-process.js';

/** With this, Node names every CommonJS module that it loads. */
const TRACE = { NODE_DEBUG: 'module' };
const IOREDIS = 'node_modules/ioredis/';

let node: StandaloneNode;
let config: object;
beforeAll(async () => {
  node = await startNode();
  await node.call('ACL', 'SETUSER', 'app', 'on', '>hunter2', '~*', '&*', '+@all');
  config = {
    shards: [`a=${formatAddress(node.address)}`],
    backend: { username: 'app', password: 'hunter2' },
  };
});
afterAll(() => node.stop());

it('keelway serve does not load ioredis', async () => {
  const proxy = await serve(config, TRACE);
  expect(await (await proxy.connect()).call('SET', 'a', 1)).toBe('OK');
  expect(proxy.output.stderr).toContain('MODULE');
  expect(proxy.output.stderr).not.toContain(IOREDIS);
});

it.each(['status', 'doctor'])('keelway %s prints no password under DEBUG=*', async (name) => {
  const args = [name, '--config', scratchFile(JSON.stringify(config))];
  const { status, stdout, stderr } = await runKeelway(args, { ...TRACE, DEBUG: '*' });
  expect(status).toBe(0);
  expect(stderr).toContain(IOREDIS);
  expect(stderr).toContain('AUTH');
  expect(stdout + stderr).not.toContain('hunter2');
});
