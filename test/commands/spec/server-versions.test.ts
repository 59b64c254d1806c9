// Finding keys where a server's own account of a command is incomplete, and following upgrades.

import { describe, expect, it, onTestFinished } from 'vitest';
import { entriesInCommandReply } from '../../../src/commands/spec/command-reply.js';
import { CommandTable } from '../../../src/commands/spec/command-table.js';
import { keyPositionsOf } from '../../../src/commands/routing/whole-command.js';
import { formatAddress } from '../../../src/io/address.js';
import { command } from '../../../src/resp/encode.js';
import { argsOf } from '../../../src/resp/request-scanner.js';
import { codeOf } from '../../support/manual-failover.js';
import { openProxy, testFleet, testProxy } from '../../support/proxy.js';

const ALONE = { replicas: 0, sentinels: 0 };

function tableOf(reply: unknown[]) {
  const table = new CommandTable(entriesInCommandReply(reply), { allow: [], deny: [] });
  return (line: string) => {
    const args = argsOf(command(line.split(' ')));
    const found = table.find(args);
    return { found, keys: keyPositionsOf(found, args).keys?.map((at) => args.text(at)) };
  };
}

describe('keys behind a keyword', () => {
  const LINES = [
    ['XREAD COUNT 1 STREAMS a b 0 0', ['a', 'b']],
    ['XREAD STREAMS STREAMS b 0 0', ['STREAMS', 'b']],
    ['XREADGROUP NOACK GROUP g STREAMS STREAMS a >', ['a']],
    ['XREADGROUP COUNT 1 GROUP STREAMS c STREAMS a >', ['a']],
    ['GEORADIUS a 1 1 5 km STORE b STORE c', ['a', 'c']],
    ['GEORADIUS a 1 1 5 km STOREDIST STORE STORE c', ['a', 'c']],
    ['GEORADIUSBYMEMBER a STORE 5 km STOREDIST b', ['a', 'b']],
  ];

  it.each([false, true])(
    'are found as the server finds them; flagged incomplete: %s',
    async (isFlagged) => {
      const master = await (await testFleet(ALONE)).master(0);
      const reply = await master.call(
        'COMMAND',
        'INFO',
        'xread',
        'xreadgroup',
        'georadius',
        'georadiusbymember',
      );
      for (const spec of isFlagged ? reply.flatMap((entry) => entry[8] ?? []) : []) {
        spec[spec.indexOf('flags') + 1].push('incomplete');
      }
      const find = tableOf(reply);
      expect(LINES.map(([line]) => [line, find(line).keys])).toEqual(LINES);
    },
  );
});

describe("a module's command", () => {
  /** As modules mostly declare them: with one key, in the first place. */
  const declared = (name: string, flag: string) => [
    name,
    -2,
    [flag, 'module'],
    1,
    1,
    1,
    [],
    [],
    [],
    [],
  ];
  const find = tableOf([
    ...['JSON.MGET', 'JSON.GET', 'FT.SEARCH', 'FT.SUGGET'].map((it) => declared(it, 'readonly')),
    ...['CMS.MERGE', 'TS.CREATERULE'].map((it) => declared(it, 'write')),
  ]);

  it.each([
    ['JSON.MGET a b c $', ['a', 'b', 'c']],
    ['CMS.MERGE a 2 b c WEIGHTS 1 2', ['a', 'b', 'c']],
    ['TS.CREATERULE a b AGGREGATION avg 10', ['a', 'b']],
    ['FT.SUGGET a prefix', ['a']],
    ['FT.SEARCH index query', []],
  ])('%s has the keys %j', (line, keys) => {
    expect(find(line).keys).toEqual(keys);
  });

  it('is never read from a replica, nor searched on one of several shards', () => {
    expect(find('JSON.GET a').found.access).toBe('master-read');
    expect(find('FT.SEARCH index query').found.summary).toMatch(/if there is one shard/);
  });
});

describe('the command table', () => {
  it('follows a master that comes back with other limits', async () => {
    const fleet = await testFleet({ ...ALONE, nodeConfig: ['databases 4'] });
    const master = await fleet.master(0);
    await master.call('CONFIG', 'SET', 'proto-max-bulk-len', '1mb');
    const proxy = await testProxy(fleet);
    const store = async () =>
      codeOf(
        await (await proxy.connect()).call('SET', 'key', 'x'.repeat(2_000_000)).catch(() => 'ERR'),
      );
    expect(await store()).toBe('ERR');
    await master.restart();
    await expect.poll(store).toBe('OK');
  });

  it('knows a command that only some masters have', async () => {
    const [older, newer] = await Promise.all([
      testFleet({ ...ALONE, nodeConfig: ['rename-command GETDEL ""'] }),
      testFleet(ALONE),
    ]);
    const shards = [older, newer].map(
      (it, n) => `s${n}=${formatAddress(it.shards[0].nodes[0].address)}`,
    );
    const proxy = await openProxy({ shards });
    onTestFinished(() => proxy.close());
    const client = await proxy.connect();
    await expect.poll(() => client.call('GETDEL', proxy.keyOn(1))).toBeNull();
    expect(await client.raw('GETDEL', proxy.keyOn(0))).toMatch(/^-ERR unknown command/);
  });
});
