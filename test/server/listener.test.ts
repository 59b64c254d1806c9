// The proxy listens on a port or a Unix socket, and says why when it cannot.

import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { configFor, openProxy, testProxy } from '../support/proxy.js';

let fleet: Fleet;

beforeAll(async () => {
  fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 });
});

afterAll(() => fleet?.stop());

function socketPath(): string {
  const directory = mkdtempSync(join(tmpdir(), 'keelway-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return join(directory, 'proxy.sock');
}

describe('a Unix socket', () => {
  it('serves clients, and is removed when the proxy stops', async () => {
    const listen = socketPath();
    const proxy = await openProxy({ ...configFor(fleet), listen });
    expect(await (await proxy.connect()).call('SET', 'key', 'value')).toBe('OK');
    await proxy.close();
    expect(existsSync(listen)).toBe(false);
  });

  it('is taken over from a process that was killed', async () => {
    const listen = socketPath();
    const script = `net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`;
    spawnSync(process.execPath, ['-e', script, listen]);
    expect(existsSync(listen)).toBe(true);
    const proxy = await testProxy(fleet, { listen });
    expect(await (await proxy.connect()).call('PING')).toBe('PONG');
  });

  it('is left to a proxy that still runs', async () => {
    const listen = socketPath();
    const first = await testProxy(fleet, { listen });
    await expect(testProxy(fleet, { listen })).rejects.toThrow('already in use');
    expect(await (await first.connect()).call('PING')).toBe('PONG');
  });

  it('never replaces an ordinary file', async () => {
    const listen = socketPath();
    writeFileSync(listen, 'precious');
    await expect(testProxy(fleet, { listen })).rejects.toThrow(`cannot listen on ${listen}`);
    expect(readFileSync(listen, 'utf8')).toBe('precious');
  });

  it('names a missing directory as the cause', async () => {
    const listen = join(socketPath(), 'proxy.sock');
    await expect(testProxy(fleet, { listen })).rejects.toThrow('no such directory');
  });
});

it('names a taken port and the way out, and leaves no link open', async () => {
  const node = fleet.shards[0]!.nodes[0]!;
  const listen = formatAddress(node.address);
  await expect(testProxy(fleet, { listen })).rejects.toThrow(
    new RegExp(`cannot listen on ${listen}: it is already in use.*--listen`),
  );
  await expect.poll(() => node.call('CLIENT', 'LIST')).not.toContain('name=keelway');
});
