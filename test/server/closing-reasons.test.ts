// Whenever the proxy closes a client, the log and a counter say why.

import { afterAll, beforeAll, expect, it } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { ADMIN, scrape } from '../admin/admin-client.js';
import { testProxy } from '../support/proxy.js';

let fleet: Fleet;
beforeAll(async () => void (fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 })));
afterAll(() => fleet?.stop());

it.each([
  [
    'request_limit',
    { limits: { requestBytes: '1mb' } },
    '*2\r\n$4\r\nECHO\r\n$2000000\r\n',
    'limits.requestBytes',
  ],
  ['request_limit', {}, '*2\r\n$4\r\nECHO\r\n$1000000\r\n', 'unauthenticated', 'password'],
  ['protocol_error', {}, '*1\r\n+PING\r\n', 'expected'],
  ['http_request', {}, 'POST / HTTP/1.1\r\n', 'HTTP'],
  ['killed', {}, 'CLIENT KILL TYPE normal SKIPME no\r\n', 'CLIENT KILL'],
  ['login_timeout', { limits: { authTimeoutMs: 1000 } }, '', 'limits.authTimeoutMs', 'password'],
])('says %s, with %j', async (kind, settings, input, detail, password = undefined) => {
  const proxy = await testProxy(fleet, { ...ADMIN, ...settings, auth: { password } });
  const client = await proxy.connect();
  const address = `127.0.0.1:${client.socket.localPort}`;
  client.socket.write(input);
  await client.closed;
  expect(proxy.logs.filter(({ msg }) => msg === 'closing a client')).toMatchObject([
    { kind, address, reason: expect.stringContaining(detail) },
  ]);
  expect((await scrape(proxy))[`clients_closed_total{reason="${kind}"}`]).toBe(1);
});

it('counts no client that leaves by its own choice', async () => {
  const proxy = await testProxy(fleet, ADMIN);
  await (await proxy.connect()).call('QUIT');
  (await proxy.connect()).close();
  await expect.poll(async () => (await scrape(proxy)).clients).toBe(0);
  const closed = Object.entries(await scrape(proxy)).filter(([name]) =>
    name.startsWith('clients_closed'),
  );
  expect(new Set(closed.map(([, count]) => count))).toEqual(new Set([0]));
});
