// INFO counts each error once, whether a master gave it or the proxy did.

import { describe, expect, it } from 'vitest';
import { OwnErrors } from '../../../src/commands/services/own-errors.js';
import { infoFieldsOf } from '../../../src/resp/decode.js';
import { error } from '../../../src/resp/encode.js';
import { abortedBy, inDoubt, masterDown, noLink } from '../../../src/shard/errors.js';
import { rawReplies } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const setup = new ProxyAndRedis();

async function errorsOf(client: Connection): Promise<[string, string][]> {
  const fields = infoFieldsOf(String(await client.call('INFO', 'stats', 'errorstats')));
  return [...fields].filter(([name]) => /^(errorstat_|total_error_replies)/.test(name));
}

async function resetClient(): Promise<Connection> {
  const proxy = await testProxy(setup.fleet, { commands: { allow: ['config|resetstat'] } });
  const client = await proxy.connect();
  await client.call('CONFIG', 'RESETSTAT');
  return client;
}

describe('INFO errorstats', () => {
  it('has the counts of one Redis', async () => {
    const client = await resetClient();
    const { direct } = await setup.connect();
    const [a, b] = setup.tagPerShard();
    const lines = [
      ...['NOSUCH', 'GET', 'AUTH a', 'HELLO 4', 'EXEC', 'MULTI', 'SET', 'EXEC'],
      ...[`SET ${a} text`, `INCR ${a}`, `LPOP ${a}`, `SUNION ${a} ${b}`, `SET ${a} 1 NONSENSE`],
      ...['MULTI', `INCR ${a}`, 'AUTH a', 'EXEC', `BLPOP ${a} 1`, `MSET ${a} 1 ${b}`],
    ];
    await direct.call('CONFIG', 'RESETSTAT');
    for (const line of lines)
      await Promise.all([client, direct].map((it) => rawReplies(it, [line])));
    expect(await errorsOf(client)).toEqual(await errorsOf(direct));
  });

  it('counts the error of an unblocked command once', async () => {
    const [client, blocked] = [await resetClient(), await setup.client()];
    const id = (await blocked.call('CLIENT', 'ID')) as number;
    const before = Number((await errorsOf(blocked))[0]![1]);
    const reply = blocked.raw('BLPOP', setup.tagOn(0), 0);
    await setup.blocked(1);
    await (await setup.client()).call('CLIENT', 'UNBLOCK', id, 'ERROR');
    expect(await reply).toMatch(/^-UNBLOCKED/);
    expect(await errorsOf(blocked)).toContainEqual(['total_error_replies', String(before + 1)]);
    expect(await errorsOf(client)).toContainEqual(['errorstat_UNBLOCKED', 'count=1']);
  });

  it('goes with rejected_calls in commandstats', async () => {
    const client = await resetClient();
    await rawReplies(client, ['SET a', 'SET a 1', 'GET', 'GET', 'NOSUCH', 'SHUTDOWN']);
    const stats = String(await client.call('INFO', 'commandstats'));
    expect(stats).toMatch(/^cmdstat_set:calls=1,.*rejected_calls=1,/m);
    expect(stats).toMatch(/^cmdstat_get:.*rejected_calls=2,/m);
    expect(stats).toMatch(/^cmdstat_shutdown:calls=0,.*rejected_calls=1,/m);
    expect(stats).not.toMatch(/nosuch/i);
  });

  it.each([[['CONFIG RESETSTAT']], [['MULTI', 'CONFIG RESETSTAT', 'EXEC']]])(
    'is reset by %j',
    async (lines) => {
      const client = await resetClient();
      const [a, b] = setup.tagPerShard();
      await rawReplies(client, [`RENAME ${a} ${b}`, 'MULTI', 'CONFIG RESETSTAT', 'DISCARD']);
      expect(await errorsOf(client)).toEqual([
        ['total_error_replies', '1'],
        ['errorstat_CROSSSLOT', 'count=1'],
      ]);
      await rawReplies(client, lines);
      expect(await errorsOf(client)).toEqual([['total_error_replies', '0']]);
    },
  );

  it('counts MASTERDOWN while no master answers, also for a split command', async () => {
    const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
    const proxy = await testProxy(fleet, { failover: { holdMs: 100 } });
    const client = await proxy.connect();
    const [a, b] = [proxy.keyOn(0), proxy.keyOn(1)];
    await Promise.all(fleet.shards.map(({ nodes }) => nodes[0]!.kill()));
    await rawReplies(client, [`GET ${a}`, `MGET ${a} ${b}`]);
    expect(await errorsOf(client)).toEqual([
      ['total_error_replies', '2'],
      ['errorstat_MASTERDOWN', 'count=2'],
    ]);
  });

  it("knows a copy of a shard's error", () => {
    const errors = new OwnErrors();
    const frames = [masterDown('a', 'b'), inDoubt('a', 'b'), noLink('a'), abortedBy(noLink('a'))];
    for (const frame of frames) errors.note(Buffer.from(frame), 0, frame.length);
    expect([...errors.byCode.keys()]).toEqual(['MASTERDOWN', 'INDOUBT', 'ERR', 'EXECABORT']);
  });

  it('keeps a bounded number of codes', () => {
    const errors = new OwnErrors();
    for (let n = 0; n < 400; n++) {
      const frame = error(`${String.fromCharCode(65 + (n % 20), 65 + Math.floor(n / 20))} text`);
      errors.note(frame, 0, frame.length);
    }
    expect([errors.total, errors.byCode.size]).toEqual([400, 128]);
  });
});
