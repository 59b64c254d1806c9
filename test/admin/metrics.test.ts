// /metrics says exactly what happened, in a bounded number of series that Prometheus can read.

import { spawnSync } from 'node:child_process';
import { expect, it, type TestContext } from 'vitest';
import { formatFamily } from '../../src/admin/prometheus-format.js';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet, SHARD } from '../support/manual-failover.js';
import { cutOff, nameOf, pauseWrites, resumeWrites } from '../support/nodes.js';
import { testFleet, testProxy } from '../support/proxy.js';
import { kill, runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../support/reshard.js';
import { ADMIN, ask, findOnPath, LONG_HOLD, scrape, snapshot } from './admin-client.js';

const promtool = findOnPath('promtool');
const PLAIN = { replicas: 0, sentinels: 0 };
const OWN = `{shard="${SHARD}"}`;

const times = <T>(length: number, make: (n: number) => T): T[] =>
  Array.from({ length }, (_, n) => make(n));
const seriesOf = (metrics: Record<string, number>, pattern: RegExp) =>
  Object.fromEntries(Object.entries(metrics).filter(([series]) => pattern.test(series)));

it('counts known traffic exactly, by command and shard, and keeps it over a reload', async () => {
  const proxy = await testProxy(await testFleet({ shards: 2, ...PLAIN }), ADMIN);
  const client = await proxy.connect();
  const [a, b] = [proxy.keyOn(0), proxy.keyOn(1)];
  await client.pipeline([
    ...times(5, () => ['SET', a, 'text']),
    ...times(3, () => ['GET', b]),
    ['MGET', a, b],
    ['LPUSH', a, 'x'],
    ['INCR', a],
    ['GET'],
    ['PING'],
  ]);
  const metrics = await scrape(proxy);
  expect(seriesOf(metrics, /^(shard_)?errors_total.*(ERR|TYPE|other)"/)).toEqual({
    'errors_total{code="WRONGTYPE"}': 1,
    'errors_total{code="ERR"}': 2,
    'shard_errors_total{shard="shard-0",code="WRONGTYPE"}': 1,
    'shard_errors_total{shard="shard-0",code="ERR"}': 1,
  });
  expect(metrics).toMatchObject({
    'commands_total{command="set"}': 5,
    'commands_total{command="mget"}': 1,
    'commands_total{command="ping"}': 1,
    'writes_total{shard="shard-0"}': 7,
    'writes_total{shard="shard-1"}': 0,
    'reads_total{shard="shard-0",node="master"}': 1,
    'reads_total{shard="shard-1",node="master"}': 4,
    'reads_total{shard="shard-1",node="replica"}': 0,
    'command_duration_seconds_count{shard="shard-0"}': 8,
    'command_duration_seconds_bucket{shard="shard-0",le="+Inf"}': 8,
    'command_duration_seconds_count{shard="shard-1"}': 4,
    'errors_total{code="MASTERDOWN"}': 0,
    clients: 1,
    clients_accepted_total: 1,
  });

  proxy.reload({ commands: { deny: ['lpush'] }, limits: { clients: 77 } });
  const counters = /^(?!cpu|event_loop)\w+_(total|count|sum|bucket)\b/;
  expect(seriesOf(await scrape(proxy), counters)).toEqual(seriesOf(metrics, counters));
  await client.call('SET', a, 'more');
  expect(await scrape(proxy)).toMatchObject({
    'commands_total{command="set"}': 6,
    clients_limit: 77,
  });
});

it('leaves the time that a command chose to block out of the latency', async () => {
  const proxy = await testProxy(await testFleet(PLAIN), ADMIN);
  await (await proxy.connect()).call('BLPOP', 'list', '0.05');
  expect(await scrape(proxy)).toMatchObject({
    'commands_total{command="blpop"}': 1,
    [`command_duration_seconds_count${OWN}`]: 0,
  });
});

it('shows a hold while it lasts, and the failover afterwards', async (test) => {
  const setup = await setUpFleet(test);
  const proxy = await setup.proxy({ ...ADMIN, ...LONG_HOLD });
  const client = await proxy.connect();
  await client.call('SET', 'count', 0);
  await setup.replicated();
  await setup.master.kill();
  await expect.poll(() => scrape(proxy)).toMatchObject({ [`shard_up${OWN}`]: 0 });
  const writes = client.pipeline(times(3, () => ['INCR', 'count']));
  await expect.poll(() => scrape(proxy)).toMatchObject({ [`held_commands${OWN}`]: 3 });
  await expect
    .poll(async () => (await scrape(proxy))[`holding_seconds${OWN}`])
    .toBeGreaterThan(0.2);

  await expect.poll(() => setup.sentinel.call('SENTINEL', 'FAILOVER', SHARD)).toBe('OK');
  expect(await writes).toEqual([1, 2, 3]);
  const metrics = await scrape(proxy);
  expect(metrics).toMatchObject({
    [`shard_up${OWN}`]: 1,
    [`failovers_total${OWN}`]: 1,
    [`held_commands${OWN}`]: 0,
    [`holding_seconds${OWN}`]: 0,
    [`hold_duration_seconds_count${OWN}`]: 1,
    [`writes_total${OWN}`]: 4,
    [`resent_writes_total${OWN}`]: 0,
    [`in_doubt_writes_total${OWN}`]: 0,
    [`lost_writes_total${OWN}`]: 0,
  });
  expect(metrics[`hold_duration_seconds_sum${OWN}`]).toBeGreaterThan(0.2);
  expect((await snapshot(proxy)).events).toMatchObject([
    { shard: SHARD, formerMaster: nameOf(setup.master), master: nameOf(setup.replica) },
  ]);
});

it('counts the write that a failover lost, and the one that it resent', async (test) => {
  const setup = await setUpFleet(test);
  const proxy = await setup.proxy({ ...ADMIN, ...LONG_HOLD });
  const client = await proxy.connect();
  await client.call('SET', 'kept', 1);
  await setup.replicated();
  await cutOff(setup.replica);
  await client.call('SET', 'lost', 1);
  await pauseWrites(setup.master);
  const write = client.call('INCR', 'kept');
  await setup.stopped();
  await setup.killAndFailOver();
  expect(await write).toBe(2);
  expect(await scrape(proxy)).toMatchObject({
    [`lost_writes_total${OWN}`]: 1,
    [`resent_writes_total${OWN}`]: 1,
    [`in_doubt_writes_total${OWN}`]: 0,
  });
  expect((await snapshot(proxy)).events).toMatchObject([{ lostWrites: 1, resentWrites: 1 }]);
});

it('counts a write whose master died with no successor as in doubt', async (test) => {
  const setup = await setUpFleet(test, PLAIN);
  const proxy = await setup.proxy({ ...ADMIN, failover: { holdMs: 100 } });
  const client = await proxy.connect();
  await pauseWrites(setup.master);
  const write = client.call('INCR', 'count');
  await setup.stopped();
  await setup.master.kill();
  expect(codeOf(await write)).toBe('INDOUBT');
  expect(await scrape(proxy)).toMatchObject({
    [`in_doubt_writes_total${OWN}`]: 1,
    'errors_total{code="INDOUBT"}': 1,
  });
});

it('counts MASTERDOWN against the shard that has no master', async () => {
  const fleet = await testFleet(PLAIN);
  const proxy = await testProxy(fleet, { ...ADMIN, failover: { holdMs: 100 } });
  await fleet.shards[0]!.nodes[0]!.kill();
  await expect.poll(() => scrape(proxy)).toMatchObject({ [`shard_up${OWN}`]: 0 });
  expect(codeOf(await (await proxy.connect()).call('SET', 'key', 1))).toBe('MASTERDOWN');
  expect(await scrape(proxy)).toMatchObject({
    'errors_total{code="MASTERDOWN"}': 1,
    'shard_errors_total{shard="shard-0",code="MASTERDOWN"}': 1,
  });
});

it("counts a replica's reads and misses, and follows its lag up and down", async (test) => {
  const setup = await setUpFleet(test);
  await setup.master.call('SET', 'key', 'old');
  await setup.replicated();
  const proxy = await setup.proxy({ ...ADMIN, reads: { maxLagMs: 500 } });
  const client = await proxy.connect();
  const served = async (key: string) => {
    await client.call('GET', key);
    return scrape(proxy);
  };
  await expect
    .poll(() => served('key'))
    .toMatchObject({ 'reads_total{shard="shard-0",node="replica"}': 1 });
  await expect.poll(() => served('absent')).toMatchObject({ [`miss_fallbacks_total${OWN}`]: 1 });

  const labels = `{shard="${SHARD}",replica="${nameOf(setup.replica)}"}`;
  const [seconds, bytes] = [`replica_lag_seconds${labels}`, `replica_lag_bytes${labels}`];
  await pauseWrites(setup.replica);
  await client.call('SET', 'key', 'x'.repeat(5000));
  await expect.poll(() => scrape(proxy)).toMatchObject({ [`replicas_in_rotation${OWN}`]: 0 });
  await expect.poll(async () => (await scrape(proxy))[seconds]).toBeGreaterThan(0.5);
  await expect.poll(async () => (await scrape(proxy))[bytes]).toBeGreaterThan(5000);
  expect(await scrape(proxy)).toMatchObject({
    [`replicas${OWN}`]: 1,
    [`replicas_in_rotation${OWN}`]: 0,
  });

  await resumeWrites(setup.replica);
  await expect
    .poll(() => scrape(proxy))
    .toMatchObject({ [seconds]: 0, [bytes]: 0, [`replicas_in_rotation${OWN}`]: 1 });
});

it("follows a reshard's progress to its end", async () => {
  const setup = await setUpReshard();
  const proxy = await setup.proxy({ ...setup.old, ...ADMIN });
  expect(await scrape(proxy)).toMatchObject({
    reshard_moving: 0,
    layout_epoch: 0,
    config_stale: 0,
  });
  const command = spawnReshard(setup.old, setup.next, SLOW_RATE);
  await expect.poll(async () => (await scrape(proxy)).reshard_moved_keys).toBeGreaterThan(0);
  const during = await scrape(proxy);
  expect(during).toMatchObject({
    reshard_moving: 1,
    reshard_running: 1,
    reshard_planned_keys: setup.moving.length,
  });
  expect(during.reshard_moved_keys).toBeLessThan(setup.moving.length);

  await kill(command);
  await expect.poll(() => scrape(proxy)).toMatchObject({ reshard_moving: 1, reshard_running: 0 });
  await runReshard(setup.old, setup.next);
  await expect
    .poll(() => scrape(proxy))
    .toMatchObject({
      reshard_moving: 0,
      reshard_running: 0,
      config_stale: 1,
      'shard_up{shard="shard-2"}': 1,
    });
});

it('gains no series from made-up commands and error codes', async () => {
  const proxy = await testProxy(await testFleet(PLAIN), ADMIN);
  const client = await proxy.connect();
  const invent = (n: number) => [
    [`MADEUP${n}`, 'key'],
    ['CONFIG', `MADEUP${n}`],
    ['EVAL', `return redis.error_reply('MADEUP${n} no')`, 1, `madeup${n}`],
  ];
  await client.pipeline(invent(0));
  const before = await scrape(proxy);
  await client.pipeline(times(200, (n) => invent(n + 1)).flat());
  const after = await scrape(proxy);
  expect(Object.keys(after)).toEqual(Object.keys(before));
  expect(Object.keys(after).join()).not.toMatch(/madeup/i);
  expect(after['errors_total{code="other"}']).toBe(201);
});

/** Starts a proxy that has a sample of every metric, and a shard whose name needs escaping. */
async function proxyWithEveryMetric(test: TestContext) {
  const setup = await setUpFleet(test, { shards: 2 });
  const odd = { name: 'a"b\\n{订单}', address: nameOf(setup.fleet.shards[1]!.nodes[0]!) };
  const proxy = await setup.proxy({ ...ADMIN, shards: [SHARD, odd] });
  await (
    await proxy.connect()
  ).pipeline([
    ['SET', proxy.keyOn(1), 'x'],
    ['INCR', proxy.keyOn(1)],
  ]);
  await test.expect
    .poll(async () => Object.keys(await scrape(proxy)).join())
    .toContain('replica_lag');
  return proxy;
}

it("escapes a shard's name", async (test) => {
  expect(await scrape(await proxyWithEveryMetric(test))).toMatchObject({
    'writes_total{shard="a\\"b\\\\n{订单}"}': 2,
  });
  const samples = [[{ shard: 'two\nlines' }, 1]] as const;
  expect(formatFamily({ name: 'm', help: 'M.', type: 'gauge', samples })).toContain(
    'm{shard="two\\nlines"} 1\n',
  );
});

it.skipIf(!promtool && !process.env.CI)('passes promtool check metrics', async (test) => {
  if (!promtool) throw new Error('CI needs promtool: node bin/setup.js --tests');
  const { body: input } = await ask(await proxyWithEveryMetric(test), '/metrics');
  const { status, stdout, stderr } = spawnSync(promtool, ['check', 'metrics'], {
    input,
    encoding: 'utf8',
  });
  expect({ status, output: stdout + stderr }).toEqual({ status: 0, output: '' });
});
