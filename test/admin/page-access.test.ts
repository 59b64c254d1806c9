// Tests who may see the page and which paths are open to all. No request to the admin address may
// change anything or reveal a secret.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { testProxy, type TestProxy } from '../support/proxy.js';
import { ADMIN, ask, snapshot } from './admin-client.js';

const OPEN = ['/healthz', '/readyz', '/metrics'];
const GUARDED = ['/', '/snapshot.json', '/snapshot.json?x', '/page/main.js', '/page/style.css'];
const EVERYWHERE = { admin: '0.0.0.0:0' };
const PAGE = { page: { password: 'secret-päge:1' } };
const AUTH = {
  auth: {
    password: 'secret-default',
    users: [
      { name: 'operator', password: 'secret-operator' },
      { name: 'tenant', password: 'secret-tenant', keys: ['tenant:*'] },
    ],
  },
};
const FOREIGN = { headers: { host: 'rebound.example:9380' } };

let fleet: Fleet;
beforeAll(async () => {
  const passwords = { password: 'secret-backend', sentinelPassword: 'secret-sentinel' };
  fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 1, ...passwords });
});
afterAll(() => fleet.stop());

const start = (config: object) =>
  testProxy(fleet, {
    backend: { password: 'secret-backend' },
    sentinel: { password: 'secret-sentinel' },
    ...ADMIN,
    ...config,
  });

/** Requests each of the page's paths, and returns the distinct HTTP statuses. */
async function statuses(proxy: TestProxy, options = {}, paths = GUARDED) {
  const answers = await Promise.all(paths.map((path) => ask(proxy, path, options)));
  return [...new Set(answers.map(({ status }) => status))];
}

const statusFor = async (proxy: TestProxy, auth: string) =>
  (await ask(proxy, '/', { auth })).status;

it('opens the page on loopback, under a local name only', async () => {
  const proxy = await start({});
  for (const host of ['127.0.0.1:1', 'localhost', 'LOCALHOST:9380', '[::1]:9380']) {
    expect(await statuses(proxy, { headers: { host } }), host).toEqual([200]);
  }
  for (const host of [
    'rebound.example',
    'localhost.example',
    '127.0.0.1.example',
    'notlocalhost',
  ]) {
    expect(await statuses(proxy, { headers: { host } }), host).toEqual([403]);
  }
  expect(await statuses(proxy, FOREIGN, OPEN)).toEqual([200]);
});

it('asks a foreign name on loopback for the password', async () => {
  const proxy = await start(AUTH);
  expect(await statuses(proxy)).toEqual([200]);
  expect(await statuses(proxy, FOREIGN)).toEqual([401]);
  expect(await statuses(proxy, { ...FOREIGN, auth: ':secret-default' })).toEqual([200]);
});

it('opens the page on a Unix socket', async () => {
  const directory = mkdtempSync(join(tmpdir(), 'admin-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  expect(await statuses(await start({ admin: join(directory, 'admin.sock') }))).toEqual([200]);
});

it('keeps the page closed off loopback without a password, and says which to set', async () => {
  const proxy = await start(EVERYWHERE);
  expect(await statuses(proxy)).toEqual([403]);
  expect(await statuses(proxy, { auth: 'default:' })).toEqual([403]);
  expect((await ask(proxy, '/')).body).toContain('page.password');
  expect(await statuses(proxy, {}, OPEN)).toEqual([200]);
});

it("takes an unrestricted user's login off loopback, and no other", async () => {
  const proxy = await start({ ...EVERYWHERE, ...AUTH });
  expect(await statuses(proxy)).toEqual([401]);
  expect(await statusFor(proxy, 'anyone:secret-default')).toBe(200);
  expect(await statusFor(proxy, 'operator:secret-operator')).toBe(200);
  expect(await statuses(proxy, { headers: { authorization: 'Bearer secret-default' } })).toEqual([
    200,
  ]);
  expect(await statusFor(proxy, 'tenant:secret-tenant')).toBe(401);
  expect(await statusFor(proxy, 'operator:wrong')).toBe(401);
});

it.each([ADMIN, EVERYWHERE])(
  'takes only page.password once it is set, on $admin',
  async (admin) => {
    const proxy = await start({ ...admin, ...AUTH, ...PAGE });
    expect(await statuses(proxy)).toEqual([401]);
    expect((await ask(proxy, '/')).headers['www-authenticate']).toMatch(/^Basic /);
    expect(await statuses(proxy, { auth: 'anyone:secret-päge:1' })).toEqual([200]);
    expect(await statusFor(proxy, 'default:secret-default')).toBe(401);
    for (const authorization of ['Basic', 'Basic !!!', 'Digest x']) {
      expect(await statuses(proxy, { headers: { authorization } })).toEqual([401]);
    }

    proxy.reload({ page: { password: 'next' } });
    expect(await statusFor(proxy, ':secret-päge:1')).toBe(401);
    expect(await statusFor(proxy, ':next')).toBe(200);
  },
);

it('shows no key without the password, and no secret or value even with it', async () => {
  const proxy = await start({ ...EVERYWHERE, ...AUTH, ...PAGE });
  const login = { auth: ':secret-päge:1' };
  await (
    await proxy.connect()
  ).pipeline([
    ['AUTH', 'secret-default'],
    ['AUTH', 'operator', 'secret-operator'],
    ['SET', 'private-key', 'secret-value'.repeat(1000)],
  ]);
  expect((await snapshot(proxy, login)).keys!.big).toMatchObject([{ key: 'private-key' }]);

  const strays = [
    '//snapshot.json',
    '/metrics/../snapshot.json',
    '/page/../server.js',
    '/page/none.js',
  ];
  for (const path of [...OPEN, ...GUARDED, ...strays]) {
    expect(JSON.stringify(await ask(proxy, path)), path).not.toMatch(/private-key|secret-/);
    expect(JSON.stringify(await ask(proxy, path, login)), path).not.toContain('secret-');
  }
  expect(await statuses(proxy, login, strays)).toEqual([404]);
});

it('shows no key when page.sampleKeys is off', async () => {
  const proxy = await start({ page: { sampleKeys: false } });
  await (await proxy.connect()).call('SET', 'private-key', 'x'.repeat(10_000));
  expect((await snapshot(proxy)).keys).toBeNull();
});

it('answers only GET and HEAD', async () => {
  const proxy = await start({});
  for (const method of ['POST', 'PUT', 'DELETE', 'PATCH', 'OPTIONS']) {
    expect(await statuses(proxy, { method }, [...OPEN, ...GUARDED]), method).toEqual([405]);
  }
  expect((await ask(proxy, '/', { method: 'POST' })).headers.allow).toBe('GET, HEAD');
  expect(await ask(proxy, '/healthz', { method: 'HEAD' })).toMatchObject({
    status: 200,
    body: '',
    headers: { 'content-length': '3' },
  });
});
