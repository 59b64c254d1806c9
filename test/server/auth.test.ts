// With `auth.password`, the proxy lets in the clients that a Redis with `requirepass` would.

import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { startFleet, startNode } from '../../src/operations/local-fleet/fleet.js';
import type { Fleet, StandaloneNode } from '../../src/operations/local-fleet/fleet.js';
import { Connection } from '../support/connection.js';
import { configFor, openProxy, type TestProxy } from '../support/proxy.js';
import { IS_VALKEY } from '../support/server-version.js';

const PASSWORD = 'sésame';

let fleet: Fleet;
let redis: StandaloneNode;
let proxy: TestProxy;

beforeAll(async () => {
  fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 });
  redis = await startNode({ password: PASSWORD });
  proxy = await openProxy({ ...configFor(fleet), auth: { password: PASSWORD } });
});

afterAll(async () => {
  await proxy?.close();
  await Promise.all([fleet?.stop(), redis?.stop()]);
});

it.each([
  ['commands before AUTH', ['GET a', 'SET a 1', 'PING', 'INFO', 'SELECT 1', 'MULTI', 'SHUTDOWN']],
  // Valkey asks for the password before it looks at the command; the proxy follows Redis.
  [
    'unknown commands and wrong arity before AUTH',
    IS_VALKEY ? ['AUTH'] : ['NOSUCH a', 'GET', 'AUTH'],
  ],
  ['the right password', [`AUTH ${PASSWORD}`, 'GET a']],
  ['the default user', [`AUTH default ${PASSWORD}`, 'GET a']],
  ['wrong passwords', ['AUTH wrong', 'AUTH ', `AUTH ${PASSWORD}x`, 'AUTH sesame', 'GET a']],
  ['another user', [`AUTH app ${PASSWORD}`, `AUTH DEFAULT ${PASSWORD}`, 'GET a']],
  ['too many arguments', [`AUTH default ${PASSWORD} x`, 'GET a']],
  ['a wrong password after the right one', [`AUTH ${PASSWORD}`, 'AUTH wrong', 'GET a']],
  ['HELLO with a wrong password', ['HELLO 3 AUTH default wrong', `AUTH ${PASSWORD}`, 'GET a']],
  ['QUIT before AUTH', ['QUIT']],
])('answers %s as Redis does', async (_, lines) => {
  const direct = await Connection.open(redis.address);
  onTestFinished(() => direct.close());
  const client = await proxy.connect();
  for (const line of lines) {
    const words = line.split(' ');
    expect(await client.raw(...words), line).toBe(await direct.raw(...words));
  }
});

it('logs in and changes protocol with one HELLO, and not without the password', async () => {
  const client = await proxy.connect();
  expect(await client.raw('HELLO', 3)).toMatch(/^-NOAUTH /);
  expect(await client.raw('HELLO', 3, 'AUTH', 'default', PASSWORD)).toMatch(/^%7\r\n/);
  expect(await client.raw('GET', 'a')).toBe('_\r\n');
});

it('runs only the part of a pipeline that follows AUTH, and only for that client', async () => {
  const [client, stranger] = [await proxy.connect(), await proxy.connect()];
  const replies = await client.pipeline([
    ['INCR', 'n'],
    ['AUTH', PASSWORD],
    ['INCR', 'n'],
  ]);
  expect(replies).toMatchObject([{ code: 'NOAUTH' }, 'OK', 1]);
  expect(await stranger.raw('GET', 'n')).toMatch(/^-NOAUTH /);
});
