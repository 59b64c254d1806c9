// On SIGHUP, `keelway serve` takes up its files again and keeps its clients.

import { copyFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { Authority } from '../support/certificate-authority.js';
import { ioredisClient } from '../support/ioredis-client.js';
import { scratchFile } from '../support/scratch-file.js';
import { configFor, testFleet } from '../support/proxy.js';
import { serve } from '../support/serve-process.js';

const RELOADED = 'settings reloaded';

let fleet: Fleet;
beforeAll(async () => {
  fleet = await startFleet({ shards: 2, replicas: 1, sentinels: 1, downAfterMs: 60_000 });
});
afterAll(() => fleet?.stop());

it("takes the clients' new password from its file, and logs nobody out", async () => {
  const passwordFile = scratchFile('old\n');
  const proxy = await serve({ ...configFor(fleet), auth: { passwordFile } });
  const client = await proxy.connect('old');
  writeFileSync(passwordFile, 'new\r\n');
  expect(await proxy.reload()).toContain(RELOADED);
  expect(await client.call('SET', 'a', 1)).toBe('OK');
  expect(await (await proxy.connect('new')).raw('AUTH', 'old')).toMatch(/^-WRONGPASS/);
});

it('opens new links to nodes and sentinels with their new passwords', async () => {
  const logins = { password: 'old', sentinelPassword: 'old' };
  const guarded = await testFleet({ replicas: 0, sentinels: 1, downAfterMs: 60_000, ...logins });
  const [master, sentinel] = [await guarded.master(0), guarded.sentinels[0]!];
  const access = { passwordFile: scratchFile('one') };
  const setPassword = (password: string) =>
    Promise.all(
      [master, sentinel].map((it) =>
        it.call('ACL', 'SETUSER', 'app', 'reset', 'on', `>${password}`, '~*', '&*', '+@all'),
      ),
    );
  await setPassword('one');
  const login = { username: 'app', ...access };
  const proxy = await serve({ ...configFor(guarded), backend: login, sentinel: login });
  const client = await proxy.connect();
  await client.call('RPUSH', 'jobs', 'a', 'b');

  await setPassword('two');
  writeFileSync(access.passwordFile, 'two');
  expect(await proxy.reload()).toContain(RELOADED);
  expect(await client.call('BLPOP', 'jobs', 0)).toEqual(['jobs', 'a']);
  for (const server of [master, sentinel]) {
    await server.call('CLIENT', 'KILL', 'USER', 'app');
    await expect.poll(() => server.call('CLIENT', 'LIST')).toContain('user=app');
  }
  await expect.poll(() => client.call('LLEN', 'jobs')).toBe(1);
});

it('puts clients under new rules, and closes only those that lose what they use', async () => {
  const user = (name: string, rules = {}) => ({ name, password: 'pw', ...rules });
  const users = [user('kept'), user('gone')];
  const proxy = await serve({ ...configFor(fleet), auth: { users } });
  const [kept, gone] = [await proxy.connect('kept', 'pw'), await proxy.connect('gone', 'pw')];
  const [inside, outside] = [await proxy.connect('kept', 'pw'), await proxy.connect('kept', 'pw')];
  await inside.call('SUBSCRIBE', 'own:news');
  await outside.call('SUBSCRIBE', 'other');

  await proxy.reload({ auth: { users: [user('kept', { keys: ['own:*'] }), user('added')] } });
  await Promise.all([gone.closed, outside.closed]);
  expect(await kept.raw('GET', 'other')).toMatch(/^-NOPERM/);
  await (await proxy.connect('added', 'pw')).call('PUBLISH', 'own:news', 'hello');
  expect(await inside.next()).toEqual(['message', 'own:news', 'hello']);
});

it("shows its new certificate, and trusts the clients' new authority", async () => {
  const [before, after] = [new Authority('before'), new Authority('after')];
  onTestFinished(() => [before, after].forEach((it) => it.remove()));
  const [tls, next] = [before, after].map((it) => ({ ...it.issue(), clientCaFile: it.caFile }));
  const [formerLogin, login] = [before.clientOptions(tls), after.clientOptions(next)];
  const proxy = await serve({ ...configFor(fleet), tls });
  const client = ioredisClient({ ...proxy.address, tls: formerLogin });
  await client.ping();

  for (const key of ['certFile', 'keyFile', 'clientCaFile'] as const) {
    copyFileSync(next![key], tls![key]);
  }
  expect(await proxy.reload()).toContain(RELOADED);
  expect(await client.ping()).toBe('PONG');
  expect(await ioredisClient({ ...proxy.address, tls: login }).ping()).toBe('PONG');
  const outdated = ioredisClient({ ...proxy.address, tls: { ...formerLogin, ca: login.ca } });
  await expect(outdated.ping()).rejects.toThrow();
});

it('takes new limits and command lists, for open connections too', async () => {
  const proxy = await serve({ ...configFor(fleet), commands: { deny: ['strlen'] } });
  const client = await proxy.connect();
  await proxy.reload({
    limits: { clients: 1, arguments: 3 },
    commands: { deny: ['keys'], allow: ['config|resetstat'] },
  });
  expect(await client.raw('KEYS', '*')).toMatch(/^-NOPERM/);
  expect(await client.call('STRLEN', 'none')).toBe(0);
  expect(await client.call('CONFIG', 'RESETSTAT')).toBe('OK');
  expect(String(await (await proxy.connect()).nextFrame())).toContain('max number of clients');
  expect(await client.raw('MGET', 'a', 'b', 'c')).toMatch(/^-ERR Protocol error/);
});

it('takes a new log level', async () => {
  const proxy = await serve(configFor(fleet));
  const quiet = { listen: 0, ...configFor(fleet), log: { level: 'error' } };
  writeFileSync(proxy.file, JSON.stringify({ ...quiet, commands: { deny: ['echo'] } }));
  proxy.child.kill('SIGHUP');
  const client = await proxy.connect();
  await expect.poll(() => client.raw('ECHO', 'a')).toMatch(/^-NOPERM/);
  await proxy.reload();
  proxy.child.kill('SIGTERM');
  expect((await proxy.finished).stderr.match(/settings reloaded/g)).toHaveLength(1);
});

it('moves reads to the replicas and back', async () => {
  const proxy = await serve({ ...configFor(fleet), reads: { from: 'master' } });
  const client = await proxy.connect();
  const replicas = [...(await fleet.replicas(0)), ...(await fleet.replicas(1))];
  async function readsReplica() {
    await Promise.all(replicas.map((it) => it.call('CONFIG', 'RESETSTAT')));
    await client.call('HLEN', 'h');
    const stats = await Promise.all(replicas.map((it) => it.info('commandstats')));
    return stats.some((it) => 'cmdstat_hlen' in it);
  }
  expect(await readsReplica()).toBe(false);
  await proxy.reload({ reads: { from: 'replica' } });
  await expect.poll(readsReplica).toBe(true);
  await proxy.reload();
  expect(await readsReplica()).toBe(false);
});

it('changes nothing for a bad file, and logs where the fault is', async () => {
  const proxy = await serve({ ...configFor(fleet), auth: { password: 'old' } });
  const client = await proxy.connect('old');
  const good = { auth: { password: 'new' }, commands: { deny: ['get'] } };
  for (const bad of [{ limits: { clients: 'many' } }, { tls: { certFile: 'missing.crt' } }]) {
    expect(await proxy.reload({ ...good, ...bad })).toMatch(/keelway\.yaml:\d+: .*reload failed/);
  }
  for (const text of ['', 'auth: [']) expect(await proxy.reload(text)).toContain('reload failed');
  expect(await client.call('GET', 'none')).toBeNull();
  await proxy.connect('old');
});

it('never changes placement, and names what takes a restart', async () => {
  const proxy = await serve(configFor(fleet));
  const client = await proxy.connect();
  const locate = () =>
    client.pipeline(Array.from({ length: 50 }, (_, n) => ['PROXY', 'LOCATE', `{${n}}key`]));
  const before = await locate();
  await proxy.reload({ shards: ['shard-1'], placement: 'ketama', hashTags: false });
  expect(await locate()).toEqual(before);
  expect(proxy.output.stderr).toContain('"ignored":["shards","placement","hashTags"]');
});
