// A fixed shard may be a server on a Unix socket.

import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { startNode } from '../../src/operations/local-fleet/fleet.js';
import { proxyWith } from '../support/proxy.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';

it('serves it through killed links and a restart, and status and doctor reach it', async () => {
  const path = join(dirname(scratchFile('')), 'Redis.sock');
  const node = await startNode({ nodeConfig: [`unixsocket ${path}`] });
  onTestFinished(() => node.stop());
  const client = await (await proxyWith({ shards: [`local=${path}`] })).connect();

  expect(await client.call('INCR', 'count')).toBe(1);
  expect(await client.call('PROXY', 'LOCATE', 'count')).toEqual(['local', path]);
  expect(await client.call('BLPOP', 'empty', 0.05)).toBeNull();
  await node.call('CLIENT', 'KILL', 'TYPE', 'normal');
  expect(await client.call('GET', 'count')).toBe('1');

  await node.kill();
  await expect.poll(async () => String(await client.call('PROXY', 'SHARDS'))).toContain('refused');
  const held = client.call('SET', 'after', 'restart');
  await node.restart();
  expect(await held).toBe('OK');

  expect((await runKeelway(['status', '--shard', `local=${path}`])).stdout).toContain(path);
  expect((await runKeelway(['doctor', '--shard', `local=${path}`])).stdout).not.toMatch(
    /unreachable|ENOTFOUND/,
  );
});
