// No password is ever shown, and no client's text can forge a reply or a log line.

import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { runKeelway } from '../../support/run-keelway.js';
import { serve } from '../../support/serve-process.js';
import { scratchFile } from '../../support/scratch-file.js';
import { configFor, testProxy } from '../../support/proxy.js';
import { Authority } from '../../support/certificate-authority.js';

/** Every password in this file contains this word. */
const SECRET_WORD = 'hush';
const ENV = { CLIENT: 'hush-client', SENTINEL: 'hush-sentinel' };
const FORGERY = 'x\r\n+FORGED\r\n';

let fleet: Fleet;
beforeAll(async () => {
  fleet = await startFleet({
    ...{ shards: 1, replicas: 1, sentinels: 1, downAfterMs: 60_000 },
    ...{ password: 'hush-node', sentinelPassword: ENV.SENTINEL },
    nodeConfig: ['slowlog-log-slower-than 0', 'slowlog-max-len 10000'],
  });
});
afterAll(() => fleet?.stop());

const configWith = (nodePassword = 'hush-node') => ({
  ...configFor(fleet),
  auth: {
    password: '${CLIENT}',
    users: [{ name: 'app', passwordFile: scratchFile('hush-user\n') }],
  },
  backend: { passwordFile: scratchFile(nodePassword) },
  sentinel: { password: '${SENTINEL}' },
  log: { level: 'debug' },
});

it('shows no password in a report, in MONITOR or in the log', async () => {
  const proxy = await serve(configWith(), ENV);
  const monitor = await proxy.connect(ENV.CLIENT);
  await monitor.call('MONITOR');
  const client = await proxy.connect('app', 'hush-user');
  const reports = ['INFO everything', 'CONFIG GET *', 'CONFIG GET MASTERAUTH', 'SLOWLOG GET 10000'];
  for (const line of [
    ...[...reports, 'CLIENT LIST'].flatMap((it) => [it, `PROXY NODE shard-0 ${it}`]),
    ...['MULTI', 'CONFIG GET requirepass', 'EXEC'],
    ...['MULTI', 'PROXY NODE shard-0 CONFIG GET requirepass', 'AUTH hush-client', 'EXEC'],
    ...['AUTH hush-wrong', 'HELLO 3 AUTH app hush-user', 'CONFIG GET *', 'PROXY SHARDS'],
    'ECHO last',
  ]) {
    expect((await client.raw(...line.split(' '))).match(/.*hush.*/), line).toBeNull();
  }
  let shown = '';
  while (!shown.includes('"last"')) shown += String(await monitor.next());
  expect(shown).toContain('(redacted)');
  await proxy.reload();
  await proxy.reload('auth:\n  password: "hush-unclosed\n');
  expect(shown + proxy.output.stderr).not.toContain(SECRET_WORD);
});

it.each([
  ['a node', 'hush-wrong', ENV],
  ['a sentinel', 'hush-node', { ...ENV, SENTINEL: 'hush-wrong' }],
])('shows no password that %s rejects', async (_, nodePassword, env) => {
  const proxy = await serve({ ...configWith(nodePassword), failover: { holdMs: 0 } }, env);
  await expect.poll(() => proxy.output.stderr).toContain('wrong-credentials');
  const client = await proxy.connect(ENV.CLIENT);
  const replies = await client.pipeline([['SET', 'a', 1], ['PROXY', 'SHARDS'], ['INFO']]);
  expect(replies[0]).toMatchObject({ code: 'MASTERDOWN' });
  expect(JSON.stringify(replies) + proxy.output.stderr).not.toContain(SECRET_WORD);
});

it('shows no password or private key in `keelway check`', async () => {
  const authority = new Authority();
  onTestFinished(() => authority.remove());
  const tls = authority.issue();
  const file = scratchFile(JSON.stringify({ ...configWith(), tls }));
  const { status, stdout, stderr } = await runKeelway(['check', '--config', file], ENV);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toContain(tls.keyFile);
  expect(stdout).not.toContain(SECRET_WORD);
  expect(stdout).not.toContain(readFileSync(tls.keyFile, 'utf8').split('\n')[1]);
});

it('gives one reply to a command whatever line breaks it holds', async () => {
  const proxy = await testProxy(fleet, {
    backend: { password: 'hush-node' },
    sentinel: { password: ENV.SENTINEL },
  });
  const [monitor, client] = [await proxy.connect(), await proxy.connect()];
  await monitor.call('MONITOR');
  for (const line of [
    ...['?', 'NOSUCH ?', 'CLIENT ?', 'CONFIG ?', 'PROXY ?', 'PROXY NODE ? PING', 'SELECT ?'],
    ...['PROXY NODE shard-0 ?', 'HELLO 2 ?', 'HELLO 2 SETNAME ?', 'AUTH ? ?', 'CLIENT SETNAME ?'],
    ...['CLIENT SETINFO ? a', 'CLIENT SETINFO LIB-NAME ?', 'CLIENT KILL TYPE ?', 'CLIENT KILL ?'],
    ...['CLIENT KILL USER ?', 'CLIENT LIST TYPE ?', 'CLIENT TRACKING ON PREFIX ?', 'SCAN ?'],
    ...['CLIENT TRACKING ON BCAST PREFIX ? PREFIX ?', 'COMMAND ?', 'INFO ?', 'GET ?'],
  ]) {
    const words = line.split(' ').map((it) => (it === '?' ? FORGERY : it));
    const replies = await client.pipeline([words, ['ECHO', 'next']]);
    expect(replies[1], line).toBe('next');
  }
  await client.call('ECHO', 'last');
  for (let shown = ''; !shown.includes('"last"');) {
    shown = String(await monitor.next());
    expect(shown).toMatch(/^\d+\.\d+ \[/);
  }
});

it.each([
  ['json', /^\{"level".*\}$/],
  ['pretty', /^\[[\d:.]+\] [A-Z]+: .*$/],
])('keeps each %s log entry on its own line', async (format, shape) => {
  const limits = { authTimeoutMs: 200 };
  const proxy = await serve({ ...configWith(), log: { level: 'debug', format }, limits }, ENV);
  const client = await proxy.connect();
  await client.pipeline([['AUTH', FORGERY, FORGERY], [FORGERY]]).catch(() => {});
  await expect.poll(() => proxy.output.stderr).toContain('closing a client');
  await proxy.reload({ [FORGERY]: 1, limits: { [FORGERY]: 1 } });
  const lines = proxy.output.stderr.split(/[\r\n]/).slice(0, -1);
  expect(lines.filter((line) => !shape.test(line))).toEqual([]);
});
