// Tests `addressMap` with real servers. Each server wants a password that only its relay gives, so
// a connection that goes straight to an announced address fails.

import { expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startCluster } from '../../src/operations/local-fleet/cluster.js';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { slotOfKey } from '../../src/placement/slots.js';
import { command } from '../../src/resp/encode.js';
import { Authority } from '../support/certificate-authority.js';
import { manualFailoverFleet, startFailover } from '../support/manual-failover.js';
import { nameOf } from '../support/nodes.js';
import { followedMaster, followedSentinels, linesSaying } from '../support/proxy-state.js';
import { configFor, openProxy, testProxy } from '../support/proxy.js';
import { openRelay } from '../support/relay.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';

const password = 'only-relays-know';
const GUARDED = { password, sentinelPassword: password };

async function relaysFor(nodes: readonly LocalNode[]): Promise<Record<string, string>> {
  const entries = nodes.map(async (node) => {
    const relay = await openRelay(onTestFinished, node.address, (clientSide, serverSide) => {
      serverSide.write(command(['AUTH', password]));
      serverSide.once('data', () => clientSide.pipe(serverSide).pipe(clientSide));
    });
    return [nameOf(node), formatAddress(relay)] as const;
  });
  return Object.fromEntries(await Promise.all(entries));
}

const fileOf = (config: object) => scratchFile(JSON.stringify(config));

it('reaches learnt sentinels and a new master, under their announced names, after a reload', async () => {
  const fleet = await manualFailoverFleet(GUARDED);
  const addressMap = await relaysFor([...fleet.sentinels, ...fleet.shards[0]!.nodes]);
  const proxy = await testProxy(fleet, { sentinels: [nameOf(fleet.sentinels[0]!)], addressMap });
  const client = await proxy.connect();
  expect(await client.call('SET', 'key', 'value')).toBe('OK');
  await expect.poll(() => followedSentinels(proxy)).toEqual(fleet.sentinels.map(nameOf).sort());
  await expect.poll(() => proxy.replicasInRotation()).toBe(1);

  proxy.reload({ addressMap: undefined });
  expect(linesSaying(proxy, 'some changed settings take a restart')).toMatchObject([
    { ignored: ['addressMap'] },
  ]);
  const successor = await startFailover(fleet, fleet.sentinels[0]!);

  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));
  expect(await client.call('SET', 'key', 'later')).toBe('OK');
  expect(await successor.call('GET', 'key')).toBe('later');
});

it('serves status, doctor, reshard and switchover', async () => {
  const fleet = await manualFailoverFleet({ ...GUARDED, shards: 2 });
  const addressMap = await relaysFor([
    ...fleet.sentinels,
    ...fleet.shards.flatMap((it) => it.nodes),
  ]);
  const both = fileOf({ ...configFor(fleet), addressMap });
  const one = fileOf({ ...configFor(fleet), addressMap, shards: ['shard-0'] });
  const [master, replica] = fleet.shards[0]!.nodes as [LocalNode, LocalNode];
  await master.call('DEBUG', 'POPULATE', 50);

  expect((await runKeelway(['status', '-c', one])).stdout).toContain(nameOf(replica));
  const doctor = await runKeelway(['doctor', '-c', one, '--json']);
  expect(JSON.parse(doctor.stdout)).toMatchObject({ ok: true, sampledKeys: 50 });
  expect(await runKeelway(['reshard', '-c', one, '--to', both])).toMatchObject({ status: 0 });
  expect(await runKeelway(['switchover', 'shard-0', '-c', both])).toMatchObject({ status: 0 });
  expect((await master.info('replication')).master_port).toBe(String(replica.address.port));
});

it("follows a cluster's redirects", async () => {
  const cluster = await startCluster({ masters: 2, replicas: 0, password });
  onTestFinished(() => cluster.stop());
  const config = {
    cluster: [nameOf(cluster.nodes[0]!)],
    addressMap: await relaysFor(cluster.nodes),
  };
  const proxy = await openProxy(config);
  onTestFinished(() => proxy.close());
  const client = await proxy.connect();
  const slot = slotOfKey(Buffer.from('key'), 0, 3);
  const owner = await cluster.masterOf(slot);
  const other = cluster.nodes.find((node) => node !== owner)!;
  expect(await client.call('SET', 'key', 1)).toBe('OK');

  await cluster.beginMove(slot, other);
  await cluster.moveKeys(['key'], other);
  expect(await client.call('INCR', 'key')).toBe(2);
  await cluster.finishMove(slot, other);
  expect(await client.call('INCR', 'key')).toBe(3);
  expect(await runKeelway(['locate', 'key', '-c', fileOf(config)])).toMatchObject({ status: 0 });
});

it('verifies the announced host name over TLS', async () => {
  const authority = new Authority();
  onTestFinished(() => authority.remove());
  const { caFile } = authority;
  const tls = { caFile, ...authority.issue('DNS:redis.test') };
  const node = await (await manualFailoverFleet({ replicas: 0, sentinels: 0, tls })).master(0);
  const configAs = (host: string) => ({
    shards: [`a=${host}:${node.address.port}`],
    addressMap: { [host]: node.address.host },
    backend: { caFile },
  });
  const proxy = await openProxy(configAs('redis.test'));
  onTestFinished(() => proxy.close());

  expect(await (await proxy.connect()).call('SET', 'key', 1)).toBe('OK');
  expect((await runKeelway(['status', '-c', fileOf(configAs('redis.test'))])).status).toBe(0);
  const { stdout, stderr } = await runKeelway(['status', '-c', fileOf(configAs('other.test'))]);
  expect(stdout + stderr).toContain('ERR_TLS_CERT_ALTNAME_INVALID');
});
