// INFO, CONFIG GET, SLOWLOG and similar commands describe the fleet as one server. PROXY shows its
// parts.

import { describe, expect, it } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { fieldsOf, infoFieldsOf } from '../../../src/resp/decode.js';
import { PROTOCOLS, rawReplies } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis, SHARDS } from '../../support/proxy-and-redis.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();
const addressOf = (shard: number) => formatAddress(setup.node(shard).address);

async function infoOf(client: Connection, ...sections: string[]) {
  return Object.fromEntries(infoFieldsOf(String(await client.call('INFO', ...sections))));
}

describe('INFO', () => {
  it('adds up the shards as one standalone master', async () => {
    const proxy = await testProxy(setup.fleet);
    const client = await proxy.connect();
    await rawReplies(client, ['SELECT 7', ...setup.tagPerShard().map((key) => `SET ${key} 1`)]);
    expect(await infoOf(client)).toMatchObject({
      ...{ redis_mode: 'standalone', role: 'master', maxmemory_policy: 'noeviction' },
      ...{ tcp_port: String(proxy.address.port), connected_clients: '1', shards: '3' },
      db7: expect.stringMatching(/^keys=3,expires=0,/),
    });
    expect(await client.raw('INFO', 'everything')).not.toMatch(/NaN|undefined/);
  });

  it('counts a tracking client and its prefix once, and has the offset that ROLE gives', async () => {
    const client = await (await testProxy(setup.fleet)).connect();
    await rawReplies(client, ['HELLO 3', 'CLIENT TRACKING ON BCAST PREFIX a:']);
    expect(await infoOf(client)).toMatchObject({
      tracking_clients: '1',
      tracking_total_prefixes: '1',
      master_repl_offset: '0',
    });
  });

  it.each(['', 'memory', 'SERVER', 'keyspace clients', 'replication', 'all', 'default', 'odd'])(
    'has the sections of Redis for "%s"',
    async (sections) => {
      const { client, direct } = await setup.connect();
      const titles = async (connection: Connection) =>
        (await connection.raw(...`INFO ${sections}`.trim().split(' '))).match(/^# \w+/gm) ?? [];
      expect((await titles(client)).filter((it) => it !== '# Keelway')).toEqual(
        await titles(direct),
      );
    },
  );

  it('answers while shards are down, and says how many its totals lack', async () => {
    const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
    const client = await (await testProxy(fleet)).connect();
    for (const [n, { nodes }] of fleet.shards.entries()) {
      await nodes[0]!.kill();
      await expect
        .poll(() => infoOf(client))
        .toMatchObject({
          ...{ role: 'master', loading: '0', shards_missing_from_totals: String(n + 1) },
          [`shard${n}`]: expect.stringContaining('state=holding'),
        });
    }
  });
});

it.each(PROTOCOLS)('CONFIG GET in RESP%i hides passwords, however it is sent', async (protocol) => {
  const password = 'open-sesame';
  const fleet = await testFleet({ replicas: 0, sentinels: 0, password });
  const client = await (await testProxy(fleet, { backend: { password } })).connect();
  await client.call('HELLO', protocol);
  expect(await client.call('CONFIG', 'GET', 'requirepass')).toEqual(['requirepass', '(redacted)']);
  for (const script of ['#', 'PROXY NODE shard-0 #', 'MULTI; #; EXEC', 'WATCH a; MULTI; #; EXEC']) {
    const replies = await rawReplies(client, script.replace('#', 'config get *').split('; '));
    expect(replies.at(-1)).toContain('(redacted)');
    expect(replies.at(-1)).not.toContain(password);
  }
});

it.each(PROTOCOLS)(
  'CONFIG GET and COMMAND give the same bytes as Redis in RESP%i',
  async (protocol) => {
    const { expectSame } = await setup.connect(protocol);
    await expectSame(['CONFIG GET databases', 'CONFIG GET requirepass', 'CONFIG GET nothing']);
    await expectSame(['COMMAND COUNT', 'COMMAND INFO mset nosuch', 'COMMAND DOCS get']);
  },
);

it('ROLE is that of a master, and TIME is two numbers', async () => {
  const { client } = await setup.connect();
  expect(await client.call('ROLE')).toEqual(['master', 0, []]);
  expect(String(await client.call('TIME'))).toMatch(/^\d{10},\d{1,6}$/);
});

it("SLOWLOG holds every master's entries, newest first", async () => {
  const { client, expectSame } = await setup.connect();
  const keys = setup.tagPerShard();
  await setup.askMasters('CONFIG', 'SET', 'slowlog-log-slower-than', 0);
  await client.call('MGET', ...keys);
  await setup.askMasters('CONFIG', 'SET', 'slowlog-log-slower-than', -1);
  const entries = (await client.call('SLOWLOG', 'GET', -1)) as [number, number, number, string[]][];
  expect(entries.map((entry) => entry[3][1])).toEqual(expect.arrayContaining(keys));
  expect(entries).toEqual(entries.toSorted((a, b) => b[1] - a[1]));
  expect(await client.call('SLOWLOG', 'LEN')).toBe(entries.length);
  expect(await client.call('SLOWLOG', 'GET', 2)).toEqual(entries.slice(0, 2));
  await expectSame(['SLOWLOG GET x', 'SLOWLOG GET -2', 'SLOWLOG GET 0', 'SLOWLOG RESET']);
  expect(await setup.askMasters('SLOWLOG', 'LEN')).toEqual([0, 0, 0]);
});

it("SLOWLOG starts with a pinned database's own command, among those of one second", async () => {
  const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
  const proxy = await testProxy(fleet, { pins: [{ db: 0, shard: 'shard-1' }] });
  const client = await proxy.connect();
  await client.call('GET', 'opens the link');
  for (const { nodes } of fleet.shards)
    await nodes[0]!.call('CONFIG', 'SET', 'slowlog-log-slower-than', 0);
  await rawReplies(client, ['SLOWLOG RESET', 'GET mine']);
  const entries = (await client.call('SLOWLOG', 'GET', -1)) as [number, number, number, string[]][];
  const commands = entries.map((entry) => entry[3].join(' '));
  expect(commands.indexOf('GET mine')).toBeGreaterThan(-1);
  expect(commands.indexOf('GET mine')).toBeLessThan(commands.indexOf('SLOWLOG RESET'));
});

describe('PROXY', () => {
  it('HELP lists the subcommands, and a wrong one points to it', async () => {
    const { client } = await setup.connect();
    expect(String(await client.call('PROXY', 'HELP'))).toMatch(/SHARDS.*LOCATE.*NODE/);
    expect(await client.raw('PROXY', 'odd')).toContain('Try PROXY HELP');
  });

  it('LOCATE names the master that holds the key', async () => {
    const { client } = await setup.connect();
    for (const shard of SHARDS) {
      const reply = await client.call('PROXY', 'LOCATE', setup.tagOn(shard));
      expect(reply).toEqual([`shard-${shard}`, addressOf(shard)]);
    }
  });

  it('SHARDS lists the replicas, which NODE reaches by address', async () => {
    const fleet = await testFleet({ sentinels: 1, downAfterMs: 60_000 });
    const client = await (await testProxy(fleet)).connect();
    const [master, replica] = fleet.shards[0]!.nodes.map(({ address }) => formatAddress(address));
    const shards = async () =>
      ((await client.call('PROXY', 'SHARDS')) as unknown[]).map((it) =>
        Object.fromEntries(fieldsOf(it)),
      );
    const replicas = [['address', replica, 'state', 'serving']];
    await expect.poll(shards).toEqual([{ name: 'shard-0', state: 'serving', master, replicas }]);
    expect(await client.raw('PROXY', 'NODE', replica!, 'ROLE')).toContain('slave');
  });

  it("NODE runs a command on one master, in the client's database and protocol", async () => {
    const { client } = await setup.connect(3);
    const key = setup.tagOn(1);
    await rawReplies(client, ['SELECT 2', `SET ${key} v`]);
    const reads = ['shard-0', 'shard-1', addressOf(1)].map((it) => `PROXY NODE ${it} GET ${key}`);
    expect(await rawReplies(client, reads)).toEqual(['_\r\n', '$1\r\nv\r\n', '$1\r\nv\r\n']);
  });

  it('NODE reaches no server outside the fleet', async () => {
    const { client } = await setup.connect();
    const reply = await client.raw('PROXY', 'NODE', formatAddress(setup.redis.address), 'PING');
    expect(reply).toMatch(/^-ERR no shard or node .*PROXY SHARDS/);
  });

  it.each(['SUBSCRIBE a', 'MONITOR', 'MULTI', 'HELLO 3', 'PROXY HELP', 'NOSUCH', 'GET'])(
    'NODE refuses %s',
    async (line) => {
      const { client } = await setup.connect();
      expect(await client.raw('PROXY', 'NODE', 'shard-0', ...line.split(' '))).toMatch(/^-ERR /);
    },
  );

  it('NODE is suggested in the error for a report that cannot be merged', async () => {
    const { client } = await setup.connect();
    expect(await client.raw('MEMORY', 'STATS')).toContain('use PROXY NODE <shard> MEMORY STATS');
  });
});
