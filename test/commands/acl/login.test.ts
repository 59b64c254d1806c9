// Tests logging in and out, and what a client can do before it has logged in.

import { afterAll, beforeAll, expect, it } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { testProxy } from '../../support/proxy.js';

const auth = {
  users: [
    { name: 'app', password: 'app-pw' },
    { name: 'reader', password: 'reader-pw', commands: ['@read'] },
  ],
};

let fleet: Fleet;
beforeAll(async () => void (fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 })));
afterAll(() => fleet?.stop());

it('answers only AUTH, HELLO, RESET and QUIT before a login', async () => {
  const client = await (await testProxy(fleet, { auth })).connect();
  const lines = ['PING', 'INFO', 'COMMAND', 'PROXY SHARDS', 'CLIENT ID', 'SUBSCRIBE a', 'MONITOR'];
  for (const line of [...lines, 'ACL WHOAMI', 'MULTI', 'HELLO 3']) {
    expect(await client.raw(...line.split(' ')), line).toMatch(/^-NOAUTH /);
  }
  expect(await client.pipeline([['RESET'], ['QUIT']])).toEqual(['RESET', 'OK']);
});

it("has no default user, and takes no other user's password", async () => {
  const client = await (await testProxy(fleet, { auth })).connect();
  for (const words of [['app-pw'], ['default', ''], ['', ''], ['app', 'reader-pw']]) {
    expect(await client.raw('AUTH', ...words)).toMatch(/^-WRONGPASS /);
  }
});

it.each([
  ['many arguments', '*11\r\n'],
  ['a long argument', '*2\r\n$4\r\nAUTH\r\n$20000\r\n'],
])('hangs up on %s before a login', async (_, bytes) => {
  const client = await (await testProxy(fleet, { auth })).connect();
  client.socket.write(bytes);
  expect(String(await client.nextFrame())).toMatch(/^-ERR Protocol error/);
  await client.closed;
});

it('takes a large command in the same write as the login', async () => {
  const client = await (await testProxy(fleet, { auth })).connect();
  const replies = await client.pipeline([
    ['HELLO', 3, 'AUTH', 'app', 'app-pw'],
    ['SET', 'large', 'x'.repeat(100_000)],
  ]);
  expect(replies[1]).toBe('OK');
});

it('changes rules with the user, and logs out on RESET', async () => {
  const client = await (await testProxy(fleet, { auth })).connect();
  const lines = [
    ...['AUTH app app-pw', 'SET a 1', 'AUTH reader reader-pw'],
    ...['ACL WHOAMI', 'SET a 2', 'RESET', 'GET a'],
  ];
  expect(await client.pipeline(lines.map((it) => it.split(' ')))).toMatchObject([
    ...['OK', 'OK', 'OK'],
    ...['reader', { code: 'NOPERM' }, 'RESET', { code: 'NOAUTH' }],
  ]);
});

it('closes a client that does not log in in time, and no other', async () => {
  const proxy = await testProxy(fleet, { auth, limits: { authTimeoutMs: 1000 } });
  const member = await proxy.connect();
  await member.call('AUTH', 'app', 'app-pw');
  const idler = await proxy.connect();
  expect(String(await idler.nextFrame())).toContain('limits.authTimeoutMs');
  await idler.closed;
  expect(JSON.stringify(proxy.logs)).toContain('limits.authTimeoutMs');
  expect(await member.call('PING')).toBe('PONG');
});

it('slows repeated failures, over new connections and through HELLO too', async () => {
  const proxy = await testProxy(fleet, { auth });
  const start = performance.now();
  for (let n = 0; n < 6; n++) {
    const prefix = n % 2 === 0 ? [] : ['HELLO', 3];
    const reply = await (await proxy.connect()).raw(...prefix, 'AUTH', 'app', 'guess');
    expect(reply).toMatch(/^-WRONGPASS /);
  }
  // The delays are 100, 200 and 400 ms, and the bound allows for the timers' rounding.
  expect(performance.now() - start).toBeGreaterThan(650);
});

it('lets the right password in ahead of failures from the same address', async () => {
  const proxy = await testProxy(fleet, { auth, shutdown: { timeoutMs: 0 } });
  const guessers = await Promise.all(Array.from({ length: 12 }, () => proxy.connect()));
  const member = await proxy.connect();
  let answered = 0;
  for (const guesser of guessers) {
    guesser.call('AUTH', 'app', 'guess').then(
      () => answered++,
      () => {},
    );
  }
  await expect.poll(() => answered).toBeGreaterThan(3);
  expect(await member.call('AUTH', 'app', 'app-pw')).toBe('OK');
  expect(answered).toBeLessThan(guessers.length);
});
