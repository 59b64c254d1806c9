// Nothing that one client sends disturbs the links that it shares with others.

import { expect, it } from 'vitest';
import { command } from '../../src/resp/encode.js';
import { testFleet, testProxy } from '../support/proxy.js';

const LONE_NODE = { replicas: 0, sentinels: 0 };
const SHORT_HOLD = { failover: { holdMs: 1000 } };

const FORGERIES = [
  'READONLY says the script',
  "READONLY You can't write against a read only replica.",
  'LOADING Redis is loading the dataset in memory',
];

it.each([
  ['EVAL', 0],
  ['EVAL', 1],
  ['EVAL_RO', 0],
  ['EVAL_RO', 1],
])('passes on errors from %s that only read like refusals, with %i replicas', async (name, n) => {
  const fleet = await testFleet({ replicas: n, sentinels: n, downAfterMs: 30_000 });
  const proxy = await testProxy(fleet, SHORT_HOLD);
  const client = await proxy.connect();
  for (const text of FORGERIES) {
    const script = 'return redis.error_reply(ARGV[1])';
    expect(await client.raw(name, script, 1, 'key', text)).toBe(`-${text}\r\n`);
  }
  expect(proxy.logs.map(({ msg }) => msg)).not.toContain('the master cannot be used');
});

it("spares other clients when a value is over the node's proto-max-bulk-len", async () => {
  const fleet = await testFleet({ ...LONE_NODE, nodeConfig: ['proto-max-bulk-len 1mb'] });
  const proxy = await testProxy(fleet, SHORT_HOLD);
  const [client, other] = [await proxy.connect(), await proxy.connect()];
  let isAnswered = false;
  const refusal = client
    .raw('SET', 'large', Buffer.alloc(2 << 20))
    .finally(() => (isAnswered = true));
  const replies = [];
  do replies.push(...(await other.pipeline(Array(10).fill(['INCR', 'count']))));
  while (!isAnswered);
  expect(replies).toEqual(replies.map((_, n) => n + 1));
  expect(await refusal).toBe('-ERR Protocol error: invalid bulk length\r\n');
});

it.each([
  ['bulk', ['AUTH', 'x'.repeat(20_000)]],
  ['multibulk', ['DEL', ...'abcdefghijklmnop']],
])('holds a client to the small %s limit of Redis until it logs in', async (kind, words) => {
  const proxy = await testProxy(await testFleet(LONE_NODE), { auth: { password: 'secret' } });
  const client = await proxy.connect();
  client.socket.write(command(words));
  expect(await client.next()).toEqual({
    message: `ERR Protocol error: unauthenticated ${kind} length`,
  });
});
