// MONITOR shows what passes through the proxy, as Redis would show it.

import { expect, it } from 'vitest';
import { rawReplies, type Line } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';

const setup = new ProxyAndRedis();

/** Returns what `monitor` sees of the commands, without their times and their sender's address. */
async function seen(monitor: Connection, sender: Connection, lines: Line[]): Promise<string[]> {
  await monitor.call('MONITOR');
  await rawReplies(sender, [...lines, 'ECHO end']);
  const stamp = new RegExp(`^\\+\\d+\\.\\d{6} \\[(\\d+) 127.0.0.1:${sender.socket.localPort}\\]`);
  const shown: string[] = [];
  while (!shown.at(-1)?.includes('"end"')) {
    shown.push(String(await monitor.nextFrame()).replace(stamp, '$1'));
  }
  return shown;
}

const everyByte = Buffer.from(Array.from({ length: 256 }, (_, n) => n));

it.each<[string, Line[]]>([
  ['commands of every route', ['SET a 1', 'mget a b c d', 'PING', 'DBSIZE', 'CLIENT GETNAME']],
  ['any byte as text on one line', [['SET', 'a\r\n+OK', everyByte], 'ECHO ']],
  ['the database', ['SELECT 2', 'GET a']],
  ['a transaction when it runs', ['MULTI', 'INCR n', 'EXEC', 'MULTI', 'INCR n', 'DISCARD']],
  ['the database inside a transaction', ['MULTI', 'SELECT 2', 'INCR n', 'EXEC']],
  ['nothing of a transaction that WATCH stops', ['WATCH n', 'INCR n', 'MULTI', 'DECR n', 'EXEC']],
  ['the EXEC of a transaction that is aborted', ['MULTI', 'NOSUCH', 'EXEC']],
  ['no password', ['AUTH secret', 'AUTH default secret', 'HELLO 2 AUTH default secret']],
  ['no unknown or administrative command', ['NOSUCH', 'GET', 'CONFIG GET port']],
])('shows %s', async (_, lines) => {
  const [monitor, sender] = [await setup.connect(), await setup.connect()];
  expect(await seen(monitor.client, sender.client, lines)).toEqual(
    await seen(monitor.direct, sender.direct, lines),
  );
});

it('does not show PROXY NODE, which may wrap a password', async () => {
  const [monitor, sender] = [await setup.connect(), await setup.connect()];
  const [line] = await seen(monitor.client, sender.client, ['PROXY NODE shard-0 AUTH secret']);
  expect(line).toBe('0 "ECHO" "end"\r\n');
});

it('ends at RESET', async () => {
  const [{ client }, { client: other }] = [await setup.connect(), await setup.connect()];
  await client.call('MONITOR');
  let reply = await client.call('RESET');
  while (reply !== 'RESET') reply = await client.next();
  await other.call('GET', 'a');
  expect(await client.call('PING')).toBe('PONG');
});
