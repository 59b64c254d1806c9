// Tests how a proxy finds a cluster's nodes, and follows them as they join and leave.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startCluster, type LocalCluster } from '../../../src/operations/local-fleet/cluster.js';
import { startNode } from '../../../src/operations/local-fleet/fleet.js';
import { Authority } from '../../support/certificate-authority.js';
import { countUp } from '../../support/checked-traffic.js';
import { configWithSeeds } from '../../support/cluster.js';
import { ErrorReply, type Connection } from '../../support/connection.js';
import { keysNamed, slotOf } from '../../support/keys.js';
import { callsOn, nameOf } from '../../support/nodes.js';
import { clientWith, proxyWith } from '../../support/proxy.js';

const authority = new Authority();
const { caFile } = authority;
const BRIEF = { failover: { holdMs: 300 } };
const BY_NAME = ['cluster-announce-hostname localhost', 'cluster-preferred-endpoint-type hostname'];

let open: LocalCluster;
/** This cluster has a password, and a certificate that is valid only for its host name. */
let guarded: LocalCluster;
let single: LocalCluster;
let growing: LocalCluster;

beforeAll(async () => {
  const tls = { caFile, ...authority.issue('DNS:localhost') };
  const pair = { masters: 2, replicas: 0 };
  [open, guarded, single, growing] = await Promise.all([
    startCluster({ masters: 3, replicas: 1 }),
    startCluster({ ...pair, password: 'hunter2', tls, nodeConfig: BY_NAME }),
    startCluster({ masters: 1, replicas: 0 }),
    startCluster(pair),
  ]);
});

afterAll(async () => {
  await Promise.all([open, guarded, single, growing].map((cluster) => cluster?.stop()));
  authority.remove();
});

async function expectServed(client: Connection, prefix: string) {
  const keys = keysNamed(prefix, 20);
  expect(await client.call('MSET', ...keys.flatMap((key) => [key, key]))).toBe('OK');
  expect(await client.call('MGET', ...keys)).toEqual(keys);
}

async function expectRefused(config: object, cause: RegExp) {
  const client = await clientWith({ ...config, ...BRIEF });
  const refusal = async () => {
    const reply = await client.call('GET', 'a');
    return reply instanceof ErrorReply ? reply.message : reply;
  };
  await expect.poll(refusal).toMatch(cause);
}

async function plainNode(nodeConfig: string[] = []) {
  const node = await startNode({ nodeConfig });
  onTestFinished(() => node.stop());
  return node;
}

describe('a seed', () => {
  it('may be a replica', async () => {
    await expectServed(await clientWith(configWithSeeds(open.nodes.at(-1)!)), 'replica');
    expect(await (await open.masterOf(slotOf('replica:0'))).call('GET', 'replica:0')).toBe(
      'replica:0',
    );
  });

  it('is found among others that are dead, frozen or in no cluster', async () => {
    const [dead, frozen, plain] = await Promise.all([plainNode(), plainNode(), plainNode()]);
    await dead.kill();
    frozen.freeze();
    await expectServed(
      await clientWith(configWithSeeds(dead, frozen, plain, open.nodes[0]!)),
      'among',
    );
  });

  it('is waited for, while commands are held in their order', async () => {
    const [node] = single.nodes;
    await node!.kill();
    await expectRefused(
      configWithSeeds(node!),
      /^MASTERDOWN .*no seed of the cluster can be used.*refused/i,
    );
    const client = await clientWith(configWithSeeds(node!));
    const replies = client.pipeline([
      ['INCR', 'a'],
      ['MSET', 'b', 1, 'c', 2],
      ['INCR', 'a'],
      ['MGET', 'a', 'b', 'c'],
      ['MULTI'],
      ['INCR', 'b'],
      ['EXEC'],
      ['DBSIZE'],
    ]);
    await node!.restart();
    expect(await replies).toEqual([1, 'OK', 2, ['2', '1', '2'], 'OK', 'QUEUED', [2], 3]);
  });

  it('that answers late gets the subscriptions and keyless commands that were waiting', async () => {
    const seed = open.nodes.at(-1)!;
    const sizes = await Promise.all((await open.masters()).map((it) => it.call('DBSIZE')));
    seed.freeze();
    onTestFinished(() => seed.thaw());
    const proxy = await proxyWith(configWithSeeds(seed));
    const [counter, listener] = [await proxy.connect(), await proxy.connect()];
    const size = counter.call('DBSIZE');
    const subscribed = listener.call('SUBSCRIBE', 'early');
    await (await proxy.connect()).call('PING');
    seed.thaw();
    expect(await size).toBe((sizes as number[]).reduce((a, b) => a + b));
    expect(await subscribed).toEqual(['subscribe', 'early', 1]);
    await counter.call('PUBLISH', 'early', 'news');
    expect(await listener.next()).toEqual(['message', 'early', 'news']);
  });

  it('that is in no cluster is named as such', async () => {
    await expectRefused(
      configWithSeeds(await plainNode()),
      /it is not in a cluster; list it under shards/,
    );
  });
});

describe('a cluster with a password, TLS and host names', () => {
  const byName = () => ({ cluster: [`localhost:${guarded.nodes[0]!.address.port}`] });

  it('is reached by the names that it announces, in redirects too', async () => {
    const client = await clientWith({ ...byName(), backend: { caFile, password: 'hunter2' } });
    await expectServed(client, 'named');
    const slot = slotOf('named:0');
    const owner = await guarded.masterOf(slot);
    const other = guarded.nodes.find((it) => it !== owner)!;
    await guarded.beginMove(slot, other);
    await guarded.moveKeys(['named:0'], other);
    expect(await client.call('GET', 'named:0')).toBe('named:0');
    await guarded.finishMove(slot, other);
    await expectServed(client, 'named');
  });

  it('takes a user from a URL', async () => {
    for (const node of guarded.nodes)
      await node.call('ACL', 'SETUSER', 'app', 'on', '>p@ss', '~*', '&*', '+@all');
    const cluster = byName().cluster.map((it) => `rediss://app:p%40ss@${it}`);
    await expectServed(await clientWith({ cluster, backend: { caFile } }), 'url');
  });

  it.each<[string, object, RegExp]>([
    [
      'a wrong password',
      { caFile, password: 'wrong' },
      /check backend.username and backend.password/,
    ],
    ['no password', { caFile }, /backend\.password/],
    ['no TLS', { password: 'hunter2' }, /backend\.tls/],
    ['an unknown authority', { tls: true, password: 'hunter2' }, /SELF_SIGNED_CERT/],
  ])('says what is wrong with %s', (_, backend, cause) =>
    expectRefused({ ...byName(), backend }, cause),
  );
});

describe('a running proxy', () => {
  it('reads from a replica that joins', async () => {
    const proxy = await proxyWith(configWithSeeds(growing.nodes[0]!));
    const client = await proxy.connect();
    await client.call('SET', 'read', 'me');
    const replica = await growing.addReplica(await growing.masterOf(slotOf('read')));
    await expect
      .poll(async () => [await client.call('GET', 'read'), (await callsOn([replica], 'get')) > 0])
      .toEqual(['me', true]);
  });

  it('follows a slot to a master that joins, and back when that master leaves', async () => {
    const proxy = await proxyWith(configWithSeeds(growing.nodes[0]!));
    const [client, blocked, listener] = await Promise.all([
      proxy.connect(),
      proxy.connect(),
      proxy.connect(),
    ]);
    const slot = slotOf('visit');
    const home = await growing.masterOf(slot);
    const traffic = countUp(await proxy.connect(), ['visit', ...keysNamed('stay', 5)]);
    const popped = blocked.call('BLPOP', '{visit}:list', 0);
    await listener.call('SUBSCRIBE', 'news');
    const guest = await growing.addMaster();
    await growing.moveSlot(slot, guest);
    await traffic.round();
    expect(await guest.call('EXISTS', 'visit')).toBe(1);

    await growing.moveSlot(slot, home);
    const others = growing.nodes.filter((it) => it !== guest);
    for (const node of others) await node.call('CLUSTER', 'FORGET', growing.idOf(guest));
    await guest.call('CLUSTER', 'RESET');
    await expect.poll(() => guest.call('CLIENT', 'LIST')).not.toContain('name=keelway');
    await guest.kill();
    expect(await traffic.stop()).toEqual([]);
    expect(await client.call('KEYS', 'visit')).toEqual(['visit']);
    await client.pipeline([
      ['RPUSH', '{visit}:list', 'x'],
      ['PUBLISH', 'news', 'gone'],
    ]);
    expect(await popped).toEqual(['{visit}:list', 'x']);
    expect(await listener.next()).toEqual(['message', 'news', 'gone']);
    expect([...(await proxy.info()).values()].join()).not.toContain(nameOf(guest));
  });

  it('asks for the map at most ten times a second, however many commands are redirected', async () => {
    const client = await clientWith(configWithSeeds(open.nodes[0]!));
    const slot = slotOf('storm');
    const owner = await open.masterOf(slot);
    const other = (await open.masters()).find((it) => it !== owner)!;
    await open.beginMove(slot, other);
    const startedAt = performance.now();
    const before = await callsOn(open.nodes, 'cluster|nodes');
    const keys = keysNamed('{storm}', 1000);
    expect(await client.pipeline(keys.map((it) => ['INCR', it]))).toEqual(keys.map(() => 1));
    const asked = (await callsOn(open.nodes, 'cluster|nodes')) - before;
    expect(asked).toBeLessThanOrEqual(2 + (performance.now() - startedAt) / 90);
    expect(await other.call('CLUSTER', 'COUNTKEYSINSLOT', slot)).toBe(keys.length);
  });
});
