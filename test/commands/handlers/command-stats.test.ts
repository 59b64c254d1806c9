// INFO commandstats has the proxy's own counts for the commands that it answers itself.

import { describe, expect, it } from 'vitest';
import { infoFieldsOf } from '../../../src/resp/decode.js';
import { rawReplies } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';
import { IS_VALKEY } from '../../support/server-version.js';

const setup = new ProxyAndRedis();
const OWN = /^cmdstat_(auth|hello|select|multi|exec|discard|(un)?watch|ping|echo|client\|id)$/;

/** Gives the lines of the proxy's own commands, without their times. */
async function countsOf(client: Connection): Promise<Record<string, string>> {
  const fields = infoFieldsOf(String(await client.call('INFO', 'commandstats')));
  const lines = [...fields].filter(([name]) => OWN.test(name));
  return Object.fromEntries(lines.map(([name, it]) => [name, it.replace(/usec\w*=[\d.]+,/g, '')]));
}

async function connect(): Promise<Connection> {
  const proxy = await testProxy(setup.fleet, { commands: { allow: ['config', 'debug'] } });
  return proxy.connect();
}

/** Valkey aborts a transaction for these commands, while Redis and the proxy only refuse them. */
const nested = (line: string) => (IS_VALKEY ? [] : [line]);

describe('INFO commandstats', () => {
  it.each([
    ['single commands', ['AUTH a', 'AUTH a b', 'AUTH', 'HELLO 4', 'SELECT 1', 'SELECT 99']],
    ['plain commands', ['PING', 'PING a b', 'ECHO a', 'ECHO', 'MULTI', 'PING a b', 'EXEC']],
    ['errors inside EXEC', ['MULTI', 'CLIENT ID', 'AUTH a', 'SET k v', 'INCR k', 'EXEC', 'EXEC']],
    ['an aborted transaction', ['MULTI', 'CLIENT ID', 'SET', ...nested('MULTI'), 'EXEC']],
    ['a discarded transaction', ['MULTI', 'AUTH a', 'DISCARD', 'DISCARD']],
    ['watched keys', ['WATCH k', 'MULTI', ...nested('WATCH k'), 'GET k', 'EXEC', 'UNWATCH']],
    ['a reset', ['PING', 'AUTH a', 'CONFIG RESETSTAT', 'PING']],
    ['a reset inside EXEC', ['PING', 'AUTH a', 'MULTI', 'CONFIG RESETSTAT', 'EXEC']],
  ])('has the counts of one Redis after %s', async (_, lines) => {
    const client = await connect();
    const { direct } = await setup.connect();
    for (const line of ['CONFIG RESETSTAT', ...lines])
      await Promise.all([client, direct].map((it) => rawReplies(it, [line])));
    expect(await countsOf(client)).toEqual(await countsOf(direct));
  });

  it('counts an EXEC that its master refuses as failed', async () => {
    const client = await connect();
    await client.call('CONFIG', 'SET', 'maxmemory', 1);
    await rawReplies(client, ['MULTI', 'SET k v', 'EXEC', 'SET k v', 'CONFIG SET maxmemory 0']);
    expect((await countsOf(client)).cmdstat_exec).toBe('calls=1,rejected_calls=0,failed_calls=1');
  });
});

describe('DEBUG SLEEP in a transaction', () => {
  it('goes only to the shard of the keys before it', async () => {
    const client = await connect();
    await rawReplies(client, ['CONFIG RESETSTAT', 'MULTI', `SET ${setup.tagOn(1)} v`]);
    await client.call('DEBUG', 'SLEEP', 0);
    expect(await client.raw('EXEC')).toBe('*2\r\n+OK\r\n+OK\r\n');
    expect(String(await client.call('INFO', 'commandstats'))).toMatch(/^cmdstat_debug:calls=1,/m);
  });
});
