// PROXY SLOWLOG says which command was slow, for whom, and where its time went.

import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { fieldsOf } from '../../../src/resp/decode.js';
import { ADMIN, scrape } from '../../admin/admin-client.js';
import type { Connection } from '../../support/connection.js';
import { testFleet, testProxy } from '../../support/proxy.js';

let fleet: Fleet;
beforeAll(async () => void (fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0 })));
afterAll(() => fleet?.stop());

const slowLog = { thresholdMs: 250 };

/** Returns the entries, with the oldest first. */
async function entriesOf(client: Connection) {
  const reply = await client.call('PROXY', 'SLOWLOG', 'GET', -1);
  return reply.map((it) => Object.fromEntries(fieldsOf(it))).reverse();
}

async function whileFrozen<T>(shard: number, work: () => Promise<T>): Promise<T> {
  const [node] = fleet.shards[shard].nodes;
  node.freeze();
  const result = work();
  await sleep(400);
  node.thaw();
  return result;
}

it('tells time at the node from time behind an earlier reply, and shows no value', async () => {
  const auth = { users: [{ name: 'app', password: 'app-pw' }] };
  const proxy = await testProxy(fleet, { slowLog, auth });
  const client = await proxy.connect();
  const [slow, fast] = [proxy.keyOn(0), proxy.keyOn(1)];
  await client.call('HELLO', 2, 'AUTH', 'app', 'app-pw', 'SETNAME', 'billing');
  await client.call('MGET', slow, fast);
  await client.call('PROXY', 'SLOWLOG', 'RESET');
  await whileFrozen(0, () =>
    client.pipeline([
      ['SET', slow, 'secret-value'],
      ['GET', fast],
      ['MGET', fast, slow],
    ]),
  );

  const entries = await entriesOf(client);
  const who = { client: `127.0.0.1:${client.socket.localPort}`, name: 'billing', user: 'app' };
  const at = (n: number) => ({
    shard: fleet.shards[n].name,
    node: formatAddress(fleet.shards[n].nodes[0].address),
  });
  expect(entries).toMatchObject([
    { command: 'set', key: slow, ...who, ...at(0) },
    { command: 'get', key: fast, ...who, ...at(1) },
    { command: 'mget', key: fast, ...who, ...at(0) },
  ]);
  expect(entries[0].node_usec).toBeGreaterThan(entries[0].held_usec + entries[0].behind_usec);
  expect(entries[1].behind_usec).toBeGreaterThan(entries[1].held_usec + entries[1].node_usec);
  expect(JSON.stringify(entries)).not.toMatch(/secret-value|app-pw/);
});

it('counts the wait for a master as held, and names a client that has hung up', async () => {
  const own = await testFleet({ replicas: 0, sentinels: 0 });
  const [node] = own.shards[0].nodes;
  const proxy = await testProxy(own, { slowLog });
  const [patient, hasty] = [await proxy.connect(), await proxy.connect()];
  const { localPort } = hasty.socket;
  await patient.call('SET', 'a', 0);
  await patient.call('PROXY', 'SLOWLOG', 'RESET');
  await node.kill();
  await expect
    .poll(async () => String(await patient.call('PROXY', 'SHARDS')))
    .toContain('ECONNREFUSED');
  const reply = patient.call('SET', 'a', 1);
  hasty.call('SET', 'b', 1).catch(() => {});
  await sleep(400);
  hasty.socket.resetAndDestroy();
  await expect.poll(async () => (await entriesOf(await proxy.connect())).length).toBe(1);
  await node.restart();
  await reply;

  const [gone, held] = await entriesOf(patient);
  expect(gone).toMatchObject({ key: 'b', client: `127.0.0.1:${localPort}`, node: null });
  expect(held.key).toBe('a');
  expect(held.held_usec).toBeGreaterThan(held.node_usec);
});

it('lists a transaction with and without WATCH, and no command that chose to block', async () => {
  const proxy = await testProxy(fleet, { slowLog });
  const client = await proxy.connect();
  const key = proxy.keyOn(0, 'exec');
  const transaction = () => client.pipeline([['MULTI'], ['INCR', key], ['EXEC']]);
  await client.call('WATCH', key);
  await client.call('PROXY', 'SLOWLOG', 'RESET');
  await whileFrozen(0, transaction);
  await whileFrozen(0, transaction);
  await client.call('BLPOP', 'nothing', 0.3);
  const entry = { command: 'exec', key, shard: fleet.shards[0].name };
  expect(await entriesOf(client)).toMatchObject([entry, entry]);
});

it('keeps only the latest entries, and is for users who may see every key', async () => {
  const users = [{ name: 'tenant', password: 'pw', keys: ['mine:*'] }];
  const proxy = await testProxy(fleet, {
    slowLog: { thresholdMs: 0, entries: 2 },
    auth: { password: 'root', users },
  });
  const client = await proxy.connect();
  await client.call('AUTH', 'root');
  for (const key of ['a', 'b', 'c']) await client.call('GET', key);
  expect((await entriesOf(client)).map(({ key }) => key)).toEqual(['b', 'c']);
  expect(await client.call('PROXY', 'SLOWLOG', 'GET', 1)).toHaveLength(1);
  expect(await client.raw('PROXY', 'SLOWLOG', 'GET', 'x')).toMatch(/^-ERR count/);
  expect(
    await client.pipeline([
      ['PROXY', 'SLOWLOG', 'LEN'],
      ['PROXY', 'SLOWLOG', 'RESET'],
      ['PROXY', 'SLOWLOG', 'LEN'],
    ]),
  ).toEqual([2, 'OK', 0]);
  await client.call('AUTH', 'tenant', 'pw');
  expect(await client.raw('PROXY', 'SLOWLOG', 'GET')).toMatch(/^-NOPERM/);
});

it('gives the latency of each command in the metrics, through a reload, in a bounded number of series', async () => {
  const proxy = await testProxy(fleet, ADMIN);
  const client = await proxy.connect();
  await client.call('GET', 'a');
  proxy.reload({});
  await client.call('GET', 'a');
  expect((await scrape(proxy))['command_latency_seconds_count{command="get"}']).toBe(2);

  const keyed = (await client.call('COMMAND')).filter(
    ([, , flags, first]) => first === 1 && !/blocking|pubsub|noscript/.test(String(flags)),
  );
  for (const [name, arity] of keyed)
    await client.call(name, ...Array(Math.abs(arity) - 1).fill('a'));
  const series = Object.keys(await scrape(proxy)).filter((it) =>
    it.startsWith('command_latency_seconds_count'),
  );
  expect(series).toHaveLength(65);
  expect(series).toContain('command_latency_seconds_count{command="other"}');
});
