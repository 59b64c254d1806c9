// `keelway serve` as a process: it starts from flags, logs JSON, and stops on a signal.

import { dirname, join } from 'node:path';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startNode, type StandaloneNode } from '../../src/operations/local-fleet/fleet.js';
import { scratchFile } from '../support/scratch-file.js';
import { runKeelway, spawnKeelway } from '../support/run-keelway.js';

describe('keelway serve', () => {
  let node: StandaloneNode;
  beforeAll(async () => void (node = await startNode()));
  afterAll(() => node.stop());

  function serveOn(listen: string): string[] {
    return ['serve', '--listen', listen, '--shard', `a=${formatAddress(node.address)}`];
  }

  it.each(['SIGINT', 'SIGTERM'] as const)('serves until %s, then exits with 0', async (signal) => {
    const path = join(dirname(scratchFile('')), 'k.sock');
    const { child, output, finished } = spawnKeelway(serveOn(path));
    await expect.poll(() => output.stderr).toContain('listening');
    const client = new Redis({ path, protocol: 2, retryStrategy: null });
    onTestFinished(() => client.disconnect());
    await client.set('stopped-by', signal);
    expect(await node.call('GET', 'stopped-by')).toBe(signal);

    child.kill(signal);
    const { status, stdout, stderr } = await finished;
    expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
    const lines = stderr.trimEnd().split('\n');
    expect(lines.map((line) => JSON.parse(line))).toContainEqual(
      expect.objectContaining({ level: 'info', msg: 'stopping', signal }),
    );
  });

  it('logs readable lines when asked', async () => {
    const { output } = spawnKeelway(serveOn('0'), { KEELWAY_LOG_FORMAT: 'pretty' });
    await expect.poll(() => output.stderr).toMatch(/^\[[\d:.]+\] INFO: listening/m);
  });

  it('names a port that is taken, without a stack trace', async () => {
    const holder = await startNode();
    onTestFinished(() => holder.stop());
    const { status, stderr } = await runKeelway(serveOn(formatAddress(holder.address)));
    expect(status).toBe(1);
    expect(stderr).toMatch(new RegExp(`^error: .*${holder.address.port}`, 'm'));
    expect(stderr).not.toMatch(/^\s+at /m);
  });
});
