// Large values arrive whole and unmixed, although the buffers that carry them are reused.

import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { bulk, command } from '../../src/resp/encode.js';
import { range } from '../support/keys.js';
import { proxyWith, testFleet } from '../support/proxy.js';

it('keeps the values of many clients apart, with pipelines, transactions and slow readers', async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const shards = fleet.shards.map(
    ({ name, nodes }) => `${name}=127.0.0.1:${nodes[0].address.port}`,
  );
  const proxy = await proxyWith({ shards });
  const sizes = [40_000, 70_000, 300_000, 310_000, 3_000_000];

  await Promise.all(
    range(6).map(async (id) => {
      const client = await proxy.connect();
      for (const round of range(10)) {
        const values = range(1 + (round % 3)).map((n) => randomBytes(sizes[(id + round + n) % 5]));
        const keys = values.map((_, n) => `large:${id}:${n}`);
        if (id === 0) {
          for (const [n, key] of keys.entries())
            for (const words of [['MULTI'], ['SET', key, values[n]], ['EXEC']])
              await client.call(...words);
        } else {
          await Promise.all(keys.map((key, n) => client.call('SET', key, values[n])));
        }
        if (id % 2 === 1) client.socket.pause();
        client.socket.write(Buffer.concat([...keys, ...keys].map((key) => command(['GET', key]))));
        await sleep(10);
        client.socket.resume();
        for (const value of [...values, ...values])
          expect((await client.nextFrame()).equals(bulk(value))).toBe(true);
      }
    }),
  );
});
