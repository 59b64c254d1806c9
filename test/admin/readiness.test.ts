// Tests /healthz and /readyz from a proxy's start to its end.

import { it } from 'vitest';
import { Connection } from '../support/connection.js';
import { setUpFleet, SHARD } from '../support/manual-failover.js';
import { pauseWrites, resumeWrites } from '../support/nodes.js';
import { ADMIN, ask, LONG_HOLD, scrape } from './admin-client.js';

const ALIVE = { status: 200, body: 'ok\n' };
const READY = { status: 200, body: 'ready\n' };

it('is alive but not ready until every master has been named', async (test) => {
  const { expect } = test;
  const setup = await setUpFleet(test, { replicas: 0 });
  await setup.sentinel.kill();
  const proxy = await setup.proxy(ADMIN);
  expect(await ask(proxy, '/healthz')).toMatchObject(ALIVE);
  expect(await ask(proxy, '/readyz')).toMatchObject({
    status: 503,
    body: expect.stringContaining(`not ready: shard "${SHARD}": `),
  });
  expect(await scrape(proxy)).toMatchObject({ ready: 0, 'shard_up{shard="shard-0"}': 0 });

  await setup.sentinel.restart();
  await expect.poll(() => ask(proxy, '/readyz')).toMatchObject(READY);
  expect(await scrape(proxy)).toMatchObject({ ready: 1 });
});

it('stays ready all through a failover', async (test) => {
  const { expect } = test;
  const setup = await setUpFleet(test);
  const proxy = await setup.proxy({ ...ADMIN, ...LONG_HOLD });
  await expect.poll(() => ask(proxy, '/readyz')).toMatchObject(READY);
  const statuses = new Set<unknown>();
  const probe = async () => {
    statuses.add((await ask(proxy, '/readyz')).status);
    return scrape(proxy);
  };

  await setup.master.kill();
  await expect.poll(probe).toMatchObject({ 'shard_up{shard="shard-0"}': 0 });
  await expect.poll(() => setup.sentinel.call('SENTINEL', 'FAILOVER', SHARD)).toBe('OK');
  await expect
    .poll(probe)
    .toMatchObject({ 'shard_up{shard="shard-0"}': 1, 'failovers_total{shard="shard-0"}': 1 });
  expect([...statuses]).toEqual([200]);
});

it('is alive but not ready while it drains, and then closes the address', async (test) => {
  const { expect } = test;
  const setup = await setUpFleet(test, { replicas: 0 });
  const proxy = await setup.proxy({ ...ADMIN, shutdown: { timeoutMs: 30_000 } });
  // The test proxy closes the connections that it made when it stops, so this one is made apart.
  const client = await Connection.open(proxy.address);
  test.onTestFinished(() => client.close());
  await client.call('SET', 'key', 1);
  await pauseWrites(setup.master);
  const write = client.call('INCR', 'key');
  await setup.stopped();

  const closed = proxy.close();
  expect(await ask(proxy, '/readyz')).toMatchObject({
    status: 503,
    body: 'not ready: it is draining\n',
  });
  expect(await ask(proxy, '/healthz')).toMatchObject(ALIVE);
  await resumeWrites(setup.master);
  expect(await write).toBe(2);
  await closed;
  await expect(ask(proxy, '/healthz')).rejects.toThrow('ECONNREFUSED');
});
