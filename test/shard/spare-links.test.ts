// A dedicated link may go to another client while its last command is still unanswered.

import { expect, it } from 'vitest';
import { testFleet, testProxy } from '../support/proxy.js';

it('cancels a blocked pop on a link that a departed client left with a WATCH unanswered', async () => {
  const fleet = await testFleet({ shards: 1, replicas: 0, sentinels: 0 });
  const [node] = fleet.shards[0].nodes;
  const proxy = await testProxy(fleet);
  const [watcher, worker, observer] = [
    await proxy.connect(),
    await proxy.connect(),
    await proxy.connect(),
  ];
  const clients = async () => String(await observer.call('CLIENT', 'LIST'));
  const blockedAtNode = async () => (await node.info('clients')).blocked_clients;
  await watcher.pipeline([['WATCH', 'key'], ['UNWATCH']]);

  node.freeze();
  watcher.socket.write('WATCH key\r\n');
  await expect.poll(clients).toContain('cmd=watch');
  watcher.socket.resetAndDestroy();
  await expect.poll(clients).not.toContain('cmd=watch');
  worker.socket.write('BRPOP jobs 0\r\n');
  await expect.poll(clients).toContain('cmd=brpop');
  node.thaw();
  await expect.poll(blockedAtNode).toBe('1');

  worker.socket.resetAndDestroy();
  await expect.poll(blockedAtNode, { timeout: 5000 }).toBe('0');
  await observer.call('RPUSH', 'jobs', 'job');
  expect(await observer.call('LLEN', 'jobs')).toBe(1);
});
