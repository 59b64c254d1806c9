// The metrics and the live page show what the proxy refuses, in bounded space and without whole keys.

import { expect, it } from 'vitest';
import { testFleet, testProxy } from '../support/proxy.js';
import { ADMIN, ask, scrape, snapshot } from './admin-client.js';

/** The pins put `a:` and `b:` on different shards, whatever follows. */
const PINS = [
  { prefix: 'a', shard: 'shard-0' },
  { prefix: 'b', shard: 'shard-1' },
];

async function start(settings: object = {}) {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, { ...ADMIN, pins: PINS, ...settings });
  const refused = async () =>
    Object.fromEntries(
      Object.entries(await scrape(proxy))
        .filter(([series]) => series.startsWith('refused_commands_total'))
        .map(([series, count]) => [series.replace(/^\w+\{|\}$|\w+=|"/g, ''), count]),
    );
  return { proxy, client: await proxy.connect(), refused };
}

it('counts refusals by reason, command and prefix, and no other error', async () => {
  const { proxy, client, refused } = await start({ commands: { deny: ['hgetall'] } });
  await client.pipeline([
    ['RENAME', 'a:1', 'b:1'],
    ['RENAME', 'a:2', 'b:2'],
    ['BRPOP', 'b.queue:1', 'a:1', 1],
    ['EVAL', 'return 1', 3, '', 'a/x', 'b:1'],
    ['WATCH', 'a:1', 'b:1'],
    ['UNWATCH'],
    ['MULTI'],
    ['SET', 'a:1', 'text'],
    ['SET', 'b:1', 'text'],
    ['EXEC'],
    ['HGETALL', 'user:1'],
    ['SHUTDOWN'],
    ['PSYNC', '?', -1],
    ['hunter2'],
    ['GET'],
    ['SET', 'a:1', 'text'],
    ['INCR', 'a:1'],
  ]);
  expect(await refused()).toEqual({
    'crossslot,rename,a:': 2,
    'crossslot,brpop,b.': 1,
    'crossslot,eval,a/': 1,
    'crossslot,watch,a:': 1,
    'crossslot_in_multi,set,b:': 1,
    'noperm,hgetall,user:': 1,
    'unsupported,shutdown,': 1,
    'unsupported,psync,': 1,
    'unknown_command,unknown,': 1,
  });
  const { refusals, shards } = await snapshot(proxy);
  expect(refusals[0]).toMatchObject({ command: 'rename', prefix: 'a:', count: 2 });
  expect(shards.map(({ pins }) => pins)).toEqual([['prefix "a"'], ['prefix "b"']]);
});

it('counts a refusal that the client has asked not to hear of', async () => {
  const { client, refused } = await start();
  client.socket.write('CLIENT REPLY SKIP\r\nRENAME a:1 b:1\r\n');
  await client.call('PING');
  expect(await refused()).toEqual({ 'crossslot,rename,a:': 1 });
});

it('never shows a whole key, and escapes a prefix', async () => {
  const { proxy, client } = await start();
  const keys = [
    'a-whole',
    'a-whole:',
    `a-whole${'x'.repeat(40)}:1`,
    'a"\n\xff:1',
    'a"\\x0a\\xff:1',
  ];
  await client.pipeline(keys.map((key) => ['RENAME', Buffer.from(key, 'latin1'), 'b:1']));
  const { body } = await ask(proxy, '/metrics');
  expect(body.match(/(?<=^keelway_refused_commands_total.*prefix=).*/gm)).toEqual([
    '""} 3',
    String.raw`"a\"\\x0a\\xff:"} 2`,
  ]);
});

it('drops the prefixes when page.sampleKeys is turned off', async () => {
  const { proxy, client, refused } = await start();
  await client.call('RENAME', 'a-private:1', 'b:1');
  proxy.reload({ page: { sampleKeys: false } });
  await client.call('RENAME', 'a-private:2', 'b:1');
  expect(await refused()).toEqual({ 'crossslot,rename,': 2 });
  expect(JSON.stringify(await snapshot(proxy))).not.toContain('private');
});
