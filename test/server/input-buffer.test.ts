// Reused input buffers never show one client's bytes in another's command.

import { expect, it } from 'vitest';
import { testFleet, testProxy } from '../support/proxy.js';

const SIZES = [10, 900, 3000, 12_000, 50_000];

it.each(SIZES)('keeps a queued value of %i bytes while other clients go on', async (size) => {
  const proxy = await testProxy(await testFleet({ replicas: 0, sentinels: 0 }));
  const [queuer, other] = [await proxy.connect(), await proxy.connect()];
  await queuer.call('MULTI');
  await queuer.call('SET', 'own', 'q'.repeat(size));
  for (let n = 0; n < 20; n++) await other.call('SET', 'nbr', 'o'.repeat(size));
  await queuer.call('EXEC');
  expect(await other.call('GET', 'own')).toBe('q'.repeat(size));
});

it('keeps held commands whole while other shards serve', async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet);
  const other = await proxy.connect();
  const node = fleet.shards[0]!.nodes[0]!;
  await node.kill();
  const keys = SIZES.map((size) => proxy.keyOn(0, `held${size}`));
  const writers = await Promise.all(SIZES.map(() => proxy.connect()));
  const held = writers.map((writer, n) => writer.call('SET', keys[n]!, 'h'.repeat(SIZES[n]!)));
  for (const size of [...SIZES, ...SIZES])
    await other.call('SET', proxy.keyOn(1), 'o'.repeat(size));
  await node.restart();
  await Promise.all(held);
  expect(await other.call('MGET', ...keys)).toEqual(SIZES.map((size) => 'h'.repeat(size)));
});
