// A proxy whose own settings are wrong is not ready, and does no harm.

import { describe, expect, it } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { codeOf } from '../support/command-lines.js';
import { openProxy, testFleet, testProxy, type TestProxy } from '../support/proxy.js';
import { runReshard, setUpReshard } from '../support/reshard.js';
import { serve } from '../support/serve-process.js';

const WATCHED = { admin: '127.0.0.1:0', failover: { holdMs: 200 } };

async function readiness({ adminAddress }: TestProxy) {
  const response = await fetch(`http://${formatAddress(adminAddress)}/readyz`);
  return `${response.status} ${await response.text()}`;
}

describe('a new proxy that places keys differently from a running one', () => {
  async function setUpPair(config = {}) {
    const setup = await setUpReshard({ keys: 0 });
    const running = await openProxy({ ...setup.next, ...WATCHED });
    await expect.poll(() => readiness(running)).toMatch(/^200/);
    const newProxy = await setup.proxy({
      ...setup.next,
      ...WATCHED,
      placement: 'ketama',
      ...config,
    });
    return { setup, running, newProxy };
  }

  it('stays unready and takes no writes, and stops neither the running proxy nor a later one', async () => {
    const { setup, running, newProxy } = await setUpPair();
    expect(await readiness(newProxy)).toMatch(/^503 .*places keys otherwise.*allowDisagreement/);
    const client = await newProxy.connect();
    const replies = await client.pipeline(['a', 'b', 'c', 'd'].map((key) => ['SET', key, 1]));
    expect(new Set(replies.map(codeOf))).toEqual(new Set(['MASTERDOWN']));

    for (const proxy of [running, await setup.proxy({ ...setup.next, admin: WATCHED.admin })]) {
      expect(await (await proxy.connect()).call('MSET', 'a', 1, 'b', 2, 'c', 3)).toBe('OK');
      expect(await readiness(proxy)).toMatch(/^200/);
    }
    await running.close();
  });

  it('serves once the running proxy has stopped', async () => {
    const { running, newProxy } = await setUpPair();
    await running.close();
    await expect.poll(() => readiness(newProxy)).toMatch(/^200/);
    expect(await (await newProxy.connect()).call('SET', 'a', 1)).toBe('OK');
  });

  it('serves with allowDisagreement', async () => {
    const { running, newProxy } = await setUpPair({ allowDisagreement: true });
    await expect.poll(() => readiness(newProxy)).toMatch(/^200/);
    expect(await (await newProxy.connect()).call('SET', 'a', 1)).toBe('OK');
    await running.close();
  });
});

it('lets only one proxy serve when two start together and disagree', async () => {
  const setup = await setUpReshard({ keys: 0 });
  const proxies = await Promise.all(
    ['slots', 'ketama'].map((placement) => setup.proxy({ ...setup.next, ...WATCHED, placement })),
  );
  const codes = async () =>
    (await Promise.all(proxies.map(readiness))).map((it) => it.slice(0, 3)).sort();
  await expect.poll(codes).toEqual(['200', '503']);
});

describe('a proxy with an old file that starts while the layout record is missing', () => {
  it('waits for the record if a running proxy follows it', async () => {
    const setup = await setUpReshard({ shards: 2 });
    await runReshard(setup.old, setup.next);
    const running = await serve(setup.old);
    await setup.expectServed(await running.connect());
    running.child.kill('SIGSTOP');
    await setup.source.call('DEL', RECORD_KEY);
    const newProxy = await setup.proxy({ ...setup.old, admin: WATCHED.admin });
    const state = await readiness(newProxy);
    running.child.kill('SIGCONT');

    expect(state).toMatch(/^503 .*layout record of epoch 2/);
    await setup.expectServed(await newProxy.connect());
  });

  it('follows the record when it comes back', async () => {
    const setup = await setUpReshard({ shards: 2 });
    await runReshard(setup.old, setup.next);
    const record = await setup.source.call('GETDEL', RECORD_KEY);
    const proxy = await setup.proxy();
    await setup.source.call('SET', RECORD_KEY, record);
    await expect.poll(() => proxy.counter('layout_epoch')).toBe(2);
  });
});

it('is not ready with a wrong backend password, until that is mended', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0, password: 'right' });
  const proxy = await testProxy(fleet, { ...WATCHED, backend: { password: 'wrong' } });
  expect(await readiness(proxy)).toMatch(/^503 .*backend.password/);
  proxy.reload({ backend: { password: 'right' } });
  await expect.poll(() => readiness(proxy)).toMatch(/^200/);
});
