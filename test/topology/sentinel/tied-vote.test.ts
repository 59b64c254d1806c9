// Tests sentinels that disagree within one epoch, and answer one by one at start-up.

import { expect, it } from 'vitest';
import { manualFailoverFleet } from '../../support/manual-failover.js';
import { nameOf } from '../../support/nodes.js';
import { followedMaster, followedSentinels } from '../../support/proxy-state.js';
import { testProxy } from '../../support/proxy.js';

it('waits for the third sentinel when the first two name different masters', async () => {
  const [fleet, stray] = await Promise.all([
    manualFailoverFleet({ replicas: 0, sentinels: 2 }),
    manualFailoverFleet({ replicas: 0, sentinels: 1 }),
  ]);
  const [first, second] = fleet.sentinels;
  first!.freeze();
  second!.freeze();
  const proxy = await testProxy(fleet, {
    sentinels: [...stray.sentinels, ...fleet.sentinels].map(nameOf),
    sentinel: { timeoutMs: 30_000 },
  });
  await expect.poll(() => followedSentinels(proxy)).toEqual(stray.sentinels.map(nameOf));
  const reply = (await proxy.connect()).call('SET', 'key', 'value');

  // One against one is a tie, which the third sentinel must be left to break.
  first!.thaw();
  await expect.poll(() => followedSentinels(proxy)).toHaveLength(2);
  second!.thaw();

  expect(await reply).toBe('OK');
  expect(await followedMaster(proxy)).toBe(nameOf(await fleet.master(0)));
  expect(await (await stray.master(0)).call('DBSIZE')).toBe(0);
});
