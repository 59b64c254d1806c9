// Tests that keys are found where a server describes a command incompletely, and that the command
// table follows upgrades.

import { describe, expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { codeOf } from '../../support/command-lines.js';
import { openProxy, testFleet, testProxy } from '../../support/proxy.js';
import { tableOf } from './table-from-reply.js';

const ALONE = { replicas: 0, sentinels: 0 };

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
