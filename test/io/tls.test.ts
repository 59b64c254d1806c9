// Tests TLS to clients, nodes and sentinels, with real servers and a private certificate authority.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { ControlClient } from '../../src/topology/control-client.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';
import { configFor, openProxy, testFleet, testProxy, type TestProxy } from '../support/proxy.js';
import { Authority } from '../support/certificate-authority.js';
import { ioredisClient } from '../support/ioredis-client.js';

const trusted = new Authority();
const foreign = new Authority('foreign');
const { caFile } = trusted;
const identity = trusted.issue();
const stranger = foreign.issue();
const mutual = { caFile, ...identity };
const EVERYWHERE = {
  tls: { ...identity, clientCaFile: caFile },
  backend: mutual,
  sentinel: mutual,
};
const STEADY = { shards: 1, replicas: 1, sentinels: 1, downAfterMs: 60_000 };

let secure: Fleet;
let plain: Fleet;
let named: Fleet;

beforeAll(async () => {
  const byName = { caFile, ...trusted.issue('DNS:redis.test') };
  [secure, plain, named] = await Promise.all([
    startFleet({ ...STEADY, tls: { ...mutual, isMutual: true } }),
    startFleet({ ...STEADY, replicas: 0 }),
    startFleet({ ...STEADY, replicas: 0, tls: byName }),
  ]);
});

afterAll(async () => {
  await Promise.all([secure, plain, named].map((fleet) => fleet?.stop()));
  for (const authority of [trusted, foreign]) authority.remove();
});

const clientOf = ({ address }: TestProxy) =>
  ioredisClient({ ...address, tls: trusted.clientOptions(identity) });
const logOf = ({ logs }: TestProxy) => logs.map((line) => JSON.stringify(line)).join('\n');

describe('mutual TLS on every link', () => {
  it('carries writes to the master and reads to a replica', async () => {
    const client = clientOf(await testProxy(secure, { ...EVERYWHERE, writes: { ack: 'replica' } }));
    await client.set('a', 'one');
    const [replica] = await secure.replicas(0);
    await expect
      .poll(async () => [await client.get('a'), (await replica!.info('commandstats')).cmdstat_get])
      .toEqual(['one', expect.any(String)]);
  });

  it('carries large values and long pipelines intact', async () => {
    const client = clientOf(await testProxy(secure, { ...EVERYWHERE, reads: { from: 'master' } }));
    const values = [20_000_000, ...Array<number>(300).fill(30_000)].map((it) => randomBytes(it));
    await Promise.all(values.map((value, n) => client.set(`large:${n}`, value)));
    const copies = await Promise.all(values.map((_, n) => client.getBuffer(`large:${n}`)));
    expect(copies.findIndex((copy, n) => !copy?.equals(values[n]!))).toBe(-1);
  });

  it('carries messages, blocking commands and PROXY NODE', async () => {
    const proxy = await testProxy(secure, EVERYWHERE);
    const [subscriber, waiter, sender] = [clientOf(proxy), clientOf(proxy), clientOf(proxy)];
    await subscriber.subscribe('news');
    const message = once(subscriber, 'message');
    await sender.publish('news', 'hello');
    expect(await message).toEqual(['news', 'hello']);

    const popped = waiter.blpop('jobs', 0);
    const master = await secure.master(0);
    await expect.poll(async () => (await master.info('clients')).blocked_clients).toBe('1');
    await sender.rpush('jobs', 'one');
    expect(await popped).toEqual(['jobs', 'one']);
    expect(await sender.call('PROXY', 'NODE', 'shard-0', 'PING')).toBe('PONG');
  });

  it('follows a failover', async () => {
    const fleet = await testFleet({ sentinels: 1, tls: { ...mutual, isMutual: true } });
    const proxy = await testProxy(fleet, EVERYWHERE);
    const client = clientOf(proxy);
    await client.incr('count');
    await fleet.settled();
    await (await fleet.master(0)).kill();
    await expect.poll(() => logOf(proxy)).toContain('master changed');
    expect(await client.incr('count')).toBe(2);
  });

  it('loses no write in `keelway switchover`', async () => {
    const fleet = await testFleet({ ...STEADY, tls: { ...mutual, isMutual: true } });
    const [replica] = await fleet.replicas(0);
    const client = clientOf(await testProxy(fleet, EVERYWHERE));
    const file = scratchFile(JSON.stringify({ ...configFor(fleet), ...EVERYWHERE }));
    let isDone = false;
    const flags = ['--config', file, '--catch-up-ms', '10000'];
    const run = runKeelway(['switchover', 'shard-0', ...flags]).finally(() => (isDone = true));
    let count = 0;
    while (!isDone) expect(await client.incr('count')).toBe(++count);
    expect(await run).toMatchObject({ status: 0, stderr: '' });
    expect((await replica!.info('replication')).role).toBe('master');
    expect(await replica!.call('GET', 'count')).toBe(String(count));
  });
});

describe('the listener', () => {
  it('asks for no certificate unless it has authorities for clients', async () => {
    const { address } = await testProxy(plain, { tls: identity });
    expect(await ioredisClient({ ...address, tls: trusted.clientOptions() }).ping()).toBe('PONG');
  });

  it.each([
    ['no certificate', trusted.clientOptions(), /DID_NOT_RETURN_A_CERTIFICATE/],
    ['an untrusted certificate', trusted.clientOptions(stranger), /UNABLE_TO_VERIFY/],
    ['no TLS', undefined, /WRONG_VERSION_NUMBER/],
  ])('turns away a client with %s, and logs why', async (_, tls, cause) => {
    const proxy = await testProxy(plain, { tls: EVERYWHERE.tls });
    await expect(ioredisClient({ ...proxy.address, tls }).ping()).rejects.toThrow();
    await expect.poll(() => logOf(proxy)).toMatch(cause);
    expect(await clientOf(proxy).ping()).toBe('PONG');
  });

  it('closes a connection that never starts its handshake', async () => {
    const proxy = await testProxy(plain, { tls: identity, limits: { authTimeoutMs: 100 } });
    await (
      await proxy.connect()
    ).closed;
    expect(logOf(proxy)).toContain('HANDSHAKE_TIMEOUT');
  });
});

describe('the name in a certificate', () => {
  it('may be serverName in place of the address', async () => {
    const access = { caFile, serverName: 'redis.test' };
    const proxy = await testProxy(named, { backend: access, sentinel: access });
    expect(await (await proxy.connect()).call('SET', 'a', 1)).toBe('OK');
  });
});

it('takes rediss:// for sentinels and nodes', async () => {
  const [sentinel, node] = [secure.sentinels[0]!, await secure.master(0)];
  const proxy = await testProxy(secure, {
    sentinels: [`rediss://${formatAddress(sentinel.address)}`],
    backend: mutual,
    sentinel: mutual,
  });
  const shards = [`a=rediss://${formatAddress(node.address)}`];
  for (const it of [proxy, await testProxy(secure, { shards, backend: mutual })]) {
    expect(await (await it.connect()).call('SET', 'a', 1)).toBe('OK');
  }
});

it('survives hanging up on an untrusted sentinel in mid-handshake', async () => {
  const proxy = await testProxy(plain);
  const options = { ...proxy.settings.sentinel, tls: true };
  for (let n = 0; n < 100; n++) {
    const client = new ControlClient(named.sentinels[0]!.address, options);
    setTimeout(() => client.close(), n % 5);
    await expect(client.open()).rejects.toThrow();
  }
});

describe.concurrent.each(['backend', 'sentinel'])(
  'the log names the cause when a %s',
  (section) => {
    it.for<[string, () => Fleet, object, RegExp]>([
      ['is not trusted', () => secure, { ...mutual, caFile: foreign.caFile }, /SELF_SIGNED|VERIFY/],
      ['has a private authority', () => named, { tls: true }, /SELF_SIGNED|VERIFY/],
      ['has no address in its certificate', () => named, { caFile }, /ALTNAME/],
      ['has another name', () => named, { caFile, serverName: 'other.test' }, /ALTNAME/],
      ['wants a certificate', () => secure, { caFile }, /certificate|certFile/i],
      ['distrusts the proxy', () => secure, { caFile, ...stranger }, /UNKNOWN_CA|certFile/],
      ['wants TLS', () => secure, {}, /TLS|\.tls/],
      ['has no TLS', () => plain, { caFile }, /TLS|SSL|\.tls/],
    ])('%s', async ([, fleetOf, access, cause], { expect, onTestFinished }) => {
      const fleet = fleetOf();
      const node = formatAddress(fleet.shards[0]!.nodes[0]!.address);
      const where = section === 'backend' ? { shards: [`a=${node}`] } : configFor(fleet);
      const proxy = await openProxy({ ...where, [section]: access });
      onTestFinished(() => proxy.close());
      await expect.poll(() => logOf(proxy)).toMatch(cause);
    });
  },
);
