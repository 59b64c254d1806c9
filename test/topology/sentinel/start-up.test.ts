// A proxy that starts without a master says why, and serves once the cause is mended.

import { expect, it } from 'vitest';
import { ErrorReply } from '../../support/connection.js';
import { manualFailoverFleet, monitor } from '../../support/manual-failover.js';
import { killAll, nameOf } from '../../support/nodes.js';
import { testProxy, type TestProxy } from '../../support/proxy.js';

const ERROR_LEVEL = 50;
const SHORT_HOLD = { failover: { holdMs: 100 } };

/** Expects both the log and a client to be told the cause. */
async function expectCause(proxy: TestProxy, cause: string): Promise<void> {
  await expect
    .poll(() => proxy.logs.findLast(({ level }) => level === ERROR_LEVEL)?.msg)
    .toContain(cause);
  const reply = await (await proxy.connect()).call('SET', proxy.keyOn(0), 'refused');
  expect(reply).toBeInstanceOf(ErrorReply);
  expect((reply as ErrorReply).message).toMatch(/^MASTERDOWN /);
  expect((reply as ErrorReply).message).toContain(cause);
}

async function expectService(proxy: TestProxy, shard = 0): Promise<void> {
  const client = await proxy.connect();
  await expect.poll(() => client.call('SET', proxy.keyOn(shard), 'served', 'NX')).toBe('OK');
}

it('names each sentinel that it cannot reach, and serves once one is back', async () => {
  const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 2 });
  await killAll(fleet.sentinels);
  const proxy = await testProxy(fleet, SHORT_HOLD);
  const refusals = fleet.sentinels.map((sentinel) => `${nameOf(sentinel)} (ECONNREFUSED)`);
  await expectCause(proxy, `no sentinel is reachable: ${refusals.join(', ')}`);

  await fleet.sentinels[1]!.restart();
  await expectService(proxy);
});

it('lists the monitored names beside one that is not, and serves it once it is', async () => {
  const fleet = await manualFailoverFleet({ shards: 2, replicas: 0, sentinels: 2 });
  await fleet.sentinels[0]!.kill();
  const proxy = await testProxy(fleet, { ...SHORT_HOLD, shards: ['orders', 'shard-1'] });
  await expectCause(
    proxy,
    'shard "orders" is not monitored by any sentinel; they know: shard-0, shard-1',
  );
  await expectService(proxy, 1);

  await monitor(fleet.sentinels[1]!, 'orders', await fleet.master(0));
  await expectService(proxy);
});

it.each([
  ['a wrong password', { password: 'new-secret' }, 'it rejects the credentials', '>new-secret'],
  ['no password', {}, 'it needs a password', 'nopass'],
])(
  'blames the credentials when it has %s for the sentinels, until they let it in',
  async (_, sentinel, detail, rule) => {
    const fleet = await manualFailoverFleet({
      replicas: 0,
      sentinels: 2,
      sentinelPassword: 'old-secret',
    });
    const [dead, guarded] = fleet.sentinels;
    await dead!.kill();
    const proxy = await testProxy(fleet, { ...SHORT_HOLD, sentinel });
    await expectCause(
      proxy,
      `wrong credentials for the sentinels: ${nameOf(guarded!)} (${detail})`,
    );

    await guarded!.call('ACL', 'SETUSER', 'default', rule);
    await expectService(proxy);
  },
);

it('runs a command that came before any sentinel was up', async () => {
  const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 1 });
  await killAll(fleet.sentinels);
  const client = await (await testProxy(fleet)).connect();
  const reply = client.call('INCR', 'counter');

  await fleet.sentinels[0]!.restart();
  expect(await reply).toBe(1);
});
