// Tests the passwords, ACL users and database for nodes and sentinels, and that no password is
// shown.

import { expect, it } from 'vitest';
import { ErrorReply } from '../../support/connection.js';
import { manualFailoverFleet, startFailover } from '../../support/manual-failover.js';
import { nameOf } from '../../support/nodes.js';
import { followedMaster, linesSaying } from '../../support/proxy-state.js';
import { testProxy } from '../../support/proxy.js';

/** Every password here holds this word. */
const SECRET = 'hunter2';
const NODES = `nodes-${SECRET}`;
const SENTINELS = `sentinels-${SECRET}`;
const GUARDED = { sentinels: 1, password: NODES, sentinelPassword: SENTINELS };

it('keeps to its passwords and its database through a failover, and logs no password', async () => {
  const fleet = await manualFailoverFleet(GUARDED);
  const proxy = await testProxy(fleet, {
    backend: { password: NODES, db: 3 },
    sentinel: { password: SENTINELS },
  });
  const client = await proxy.connect();
  expect(await client.call('SET', 'before', '1')).toBe('OK');
  await expect
    .poll(async () => {
      expect(await client.call('GET', 'before')).toBe('1');
      return proxy.counter('replica_reads');
    })
    .toBeGreaterThan(0);

  const successor = await startFailover(fleet, fleet.sentinels[0]!);
  await expect.poll(() => followedMaster(proxy)).toBe(nameOf(successor));

  expect(await client.call('SET', 'after', '2')).toBe('OK');
  expect(await successor.info('keyspace')).toEqual({ db3: expect.stringMatching(/^keys=2,/) });
  expect(JSON.stringify(proxy.logs)).not.toContain(SECRET);
});

it('logs in as one ACL user on the nodes and another on the sentinels', async () => {
  const fleet = await manualFailoverFleet({
    ...GUARDED,
    nodeConfig: [`user app on >app-${SECRET} ~app:* +@all`],
    sentinelConfig: [`user watcher on >watcher-${SECRET} &* +sentinel +subscribe +ping`],
  });
  const proxy = await testProxy(fleet, {
    backend: { username: 'app', password: `app-${SECRET}` },
    sentinel: { username: 'watcher', password: `watcher-${SECRET}` },
  });
  const client = await proxy.connect();

  expect(await client.call('SET', 'app:key', 'value')).toBe('OK');
  expect(await client.raw('SET', 'other:key', 'value')).toMatch(/^-NOPERM /);
  await expect.poll(() => proxy.replicasInRotation()).toBe(1);
});

it('blames the password that a master rejects, without showing it, until it is accepted', async () => {
  const fleet = await manualFailoverFleet({ ...GUARDED, replicas: 0 });
  const proxy = await testProxy(fleet, {
    backend: { password: `new-${SECRET}` },
    sentinel: { password: SENTINELS },
    failover: { holdMs: 100 },
  });
  const client = await proxy.connect();
  await expect
    .poll(() => linesSaying(proxy, 'the master cannot be used'))
    .toContainEqual(expect.objectContaining({ failure: 'wrong-credentials' }));
  const refusal = await client.raw('SET', 'key', 'value');
  expect(refusal).toMatch(/^-MASTERDOWN .*backend\.password/);

  await (await fleet.master(0)).call('ACL', 'SETUSER', 'default', `>new-${SECRET}`);

  await expect.poll(() => client.call('SET', 'key', 'value')).toBe('OK');
  expect(refusal + JSON.stringify(proxy.logs)).not.toContain(SECRET);
});

it('shows no password that a sentinel rejects', async () => {
  const fleet = await manualFailoverFleet({ ...GUARDED, replicas: 0 });
  const proxy = await testProxy(fleet, {
    sentinel: { username: 'nobody', password: `wrong-${SECRET}` },
    failover: { holdMs: 100 },
  });
  await expect
    .poll(() => linesSaying(proxy, 'sentinel is lost'))
    .toContainEqual(expect.objectContaining({ failure: 'wrong-credentials' }));

  const refusal = await (await proxy.connect()).call('GET', 'key');
  expect(refusal).toBeInstanceOf(ErrorReply);
  expect((refusal as ErrorReply).message + JSON.stringify(proxy.logs)).not.toContain(SECRET);
});

it('shows no password that a node quotes back in its error', async () => {
  // Redis repeats the arguments of a command that it does not know.
  const nodeConfig = ['rename-command AUTH ""'];
  const fleet = await manualFailoverFleet({ replicas: 0, sentinels: 0, nodeConfig });
  const proxy = await testProxy(fleet, { backend: { password: NODES }, failover: { holdMs: 100 } });
  await expect
    .poll(() => linesSaying(proxy, 'the master cannot be used'))
    .toContainEqual(expect.objectContaining({ failure: 'wrong-credentials' }));

  const refusal = await (await proxy.connect()).raw('GET', 'key');
  expect(refusal).toMatch(/^-MASTERDOWN /);
  expect(refusal + JSON.stringify(proxy.logs)).not.toContain(SECRET);
});
