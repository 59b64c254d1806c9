// The local fleet: real processes that start settled, suffer faults on demand and leave nothing.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { dirname } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { Address } from '../../../src/io/address.js';
import { startFleet, startNode } from '../../../src/operations/local-fleet/fleet.js';
import type { Fleet, FleetOptions, LocalNode } from '../../../src/operations/local-fleet/fleet.js';

const hasIpv6 = Object.values(networkInterfaces()).some((addresses) =>
  addresses?.some(({ address }) => address === '::1'),
);

async function fleetOf(options: Partial<FleetOptions>): Promise<Fleet> {
  const fleet = await startFleet({ shards: 1, replicas: 1, sentinels: 3, ...options });
  onTestFinished(() => fleet.stop());
  return fleet;
}

function everyNode(fleet: Fleet): LocalNode[] {
  return [...fleet.shards.flatMap((shard) => shard.nodes), ...fleet.sentinels];
}

async function directoryOf(node: LocalNode): Promise<string> {
  return dirname(dirname((await node.info('server')).config_file!));
}

async function isListening({ host, port }: Address): Promise<boolean> {
  const socket = connect(port, host);
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

describe('a local fleet', () => {
  it('accepts SENTINEL FAILOVER as soon as it has started, and follows the new master', async () => {
    const fleet = await fleetOf({ shards: 2 });
    const [first, second] = fleet.shards[1]!.nodes;
    expect(await fleet.master('shard-1')).toBe(first);
    expect(await fleet.replicas(1)).toEqual([second]);

    expect(await fleet.sentinels[2]!.call('SENTINEL', 'FAILOVER', 'shard-1')).toBe('OK');
    await expect.poll(async () => (await fleet.master(1)) === second).toBe(true);
  });

  it('replaces a killed master, and takes it back as a replica', async () => {
    const fleet = await fleetOf({});
    const [first, second] = fleet.shards[0]!.nodes;
    await first!.call('SET', 'key', 'value');
    await fleet.settled();

    await first!.kill();
    await fleet.settled();
    expect(await fleet.master(0)).toBe(second);
    expect(await fleet.replicas(0)).toEqual([]);

    await first!.restart();
    await fleet.settled();
    expect((await first!.info('replication')).role).toBe('slave');
    expect(await first!.call('GET', 'key')).toBe('value');
  });

  it('grows by a replica and a sentinel', async () => {
    const fleet = await fleetOf({ replicas: 0, sentinels: 1 });
    const replica = await fleet.addReplica(0);
    const sentinel = await fleet.addSentinel();
    await fleet.settled();
    expect(await fleet.replicas(0)).toEqual([replica]);
    expect(await sentinel.call('SENTINEL', 'REPLICAS', 'shard-0')).toHaveLength(1);
    expect(await fleet.sentinels[0]!.call('SENTINEL', 'SENTINELS', 'shard-0')).toHaveLength(1);
  });

  it('protects nodes and sentinels with their own passwords', async () => {
    const fleet = await fleetOf({ password: 'two "words"', sentinelPassword: 'other' });
    for (const node of everyNode(fleet)) {
      expect(await node.call('ACL', 'LIST')).toEqual([expect.not.stringContaining('nopass')]);
    }
    expect(await fleet.sentinels[0]!.call('AUTH', 'other')).toBe('OK');
  });

  it.runIf(hasIpv6)('runs on IPv6', async () => {
    const fleet = await fleetOf({ host: '::1' });
    const { port } = (await fleet.master(0)).address;
    const answer = await fleet.sentinels[0]!.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'shard-0');
    expect(answer).toEqual(['::1', String(port)]);
  });

  it('gives fleets that start together different ports', async () => {
    const fleets = await Promise.all([1, 2, 3].map(() => fleetOf({ shards: 2, sentinels: 0 })));
    expect(new Set(fleets.flatMap(everyNode).map((node) => node.address.port)).size).toBe(12);
  });

  it('restarts a synced replica without its data', async () => {
    const fleet = await fleetOf({ replicas: 0, sentinels: 0 });
    const master = await fleet.master(0);
    await master.call('SET', 'key', 'value');
    const replica = await fleet.addReplica(0);
    expect(await replica.call('DBSIZE')).toBe(1);
    await master.kill();
    await replica.restart();
    expect(await replica.call('DBSIZE')).toBe(0);
  });

  it('leaves no process or file when stopped, even with a node frozen', async () => {
    const fleet = await fleetOf({});
    const master = await fleet.master(0);
    const directory = await directoryOf(master);
    master.freeze();
    await fleet.stop();
    for (const { pid } of everyNode(fleet)) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
    expect(existsSync(directory)).toBe(false);
  });

  it('leaves no process or file when its owner is killed', async () => {
    const module = new URL('../../../src/operations/local-fleet/fleet.ts', import.meta.url);
    const script = `
      const node = await (await import(${JSON.stringify(module)})).startNode();
      const { config_file: file } = await node.info('server');
      node.freeze();
      console.log(JSON.stringify({ address: node.address, file }));`;
    const owner = spawn(process.execPath, ['--import=tsx', '--input-type=module', '-e', script], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void owner.kill('SIGKILL'));
    const { address, file } = JSON.parse(String(await once(owner.stdout, 'data')));
    expect(await isListening(address)).toBe(true);

    owner.kill('SIGKILL');
    await expect.poll(() => existsSync(dirname(dirname(file)))).toBe(false);
    await expect.poll(() => isListening(address)).toBe(false);
  });

  it('gives up starting when it is cancelled', async () => {
    const aborter = new AbortController();
    const starting = fleetOf({ signal: aborter.signal });
    aborter.abort();
    await expect(starting).rejects.toThrow('stopped');
  });
});

describe('a single node', () => {
  it('accepts connections while frozen, and answers once thawed', async () => {
    const node = await startNode();
    onTestFinished(() => node.stop());
    node.freeze();
    expect(node.live).toBe(false);
    await expect.poll(() => isListening(node.address)).toBe(true);
    const reply = node.call('PING');
    node.thaw();
    expect(await reply).toBe('PONG');
  });

  it('takes extra configuration, and allows DEBUG', async () => {
    const node = await startNode({ nodeConfig: ['databases 3'] });
    onTestFinished(() => node.stop());
    expect(await node.call('CONFIG', 'GET', 'databases')).toEqual(['databases', '3']);
    expect(await node.call('DEBUG', 'SLEEP', 0)).toBe('OK');
  });

  it("quotes the server's complaint when it cannot start", async () => {
    await expect(startNode({ nodeConfig: ['no-such-setting 1'] })).rejects.toThrow(
      /did not start[^]*no-such-setting/,
    );
  });
});
