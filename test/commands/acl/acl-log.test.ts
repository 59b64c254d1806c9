// Failed logins and refused commands are recorded, and guessing is slow.

import { afterAll, beforeAll, expect, it } from 'vitest';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { fieldsOf } from '../../../src/resp/decode.js';
import { ADMIN, scrape } from '../../admin/admin-client.js';
import { Connection } from '../../support/connection.js';
import { range } from '../../support/keys.js';
import { testProxy } from '../../support/proxy.js';

const reader = {
  name: 'reader',
  password: 'reader-pw',
  commands: ['@read', 'publish'],
  keys: ['a*'],
  channels: ['a*'],
};
const auth = { password: 'root-pw', users: [reader] };

let fleet: Fleet;
beforeAll(async () => void (fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 })));
afterAll(() => fleet?.stop());

it('lists what Redis lists for the same user and the same attempts', async () => {
  const [node] = fleet.shards[0].nodes;
  await node.call(
    'ACL',
    'SETUSER',
    'reader',
    'on',
    '>reader-pw',
    '~a*',
    'resetchannels',
    '&a*',
    '+@read',
    '+publish',
    '+multi',
    '+discard',
  );
  await node.call('ACL', 'LOG', 'RESET');
  const proxy = await testProxy(fleet, { auth });
  const admin = await proxy.connect();
  await admin.call('AUTH', 'root-pw');
  const attempts = [
    'AUTH reader wrong',
    'AUTH nobody wrong',
    'AUTH reader reader-pw',
    'SET a 1',
    'SET a 2',
    'MGET a b',
    'PUBLISH b hello',
    'MULTI',
    'DEL a',
    'DISCARD',
  ];
  const direct = await Connection.open(node.address);
  // These are not pipelined, because Redis 8 then gives no reply to the second failed AUTH.
  for (const client of [await proxy.connect(), direct])
    for (const attempt of attempts) await client.call(...attempt.split(' '));
  direct.close();

  const summary = (log) =>
    log
      .map(fieldsOf)
      .map((it) => ['count', 'reason', 'object', 'username'].map((name) => it.get(name)));
  const log = await admin.call('ACL', 'LOG');
  expect(summary(log)).toEqual(summary(await node.call('ACL', 'LOG')));
  expect(fieldsOf(log[0]).get('context')).toBe('multi');
  expect(await admin.call('ACL', 'LOG', 2)).toHaveLength(2);
  expect(
    await admin.pipeline([
      ['ACL', 'LOG', 'RESET'],
      ['ACL', 'LOG'],
    ]),
  ).toEqual(['OK', []]);
  expect(proxy.logs).toContainEqual(
    expect.objectContaining({ msg: 'a command was refused', user: 'reader', command: 'set' }),
  );
});

it('shows no password that was sent as a name, and is not for every user', async () => {
  const proxy = await testProxy(fleet, { auth });
  const client = await proxy.connect();
  await client.call('AUTH', 'reader-pw', 'reader');
  await client.call('AUTH', 'root-pw');
  expect(JSON.stringify([await client.call('ACL', 'LOG'), proxy.logs])).not.toContain('-pw');
  await client.call('AUTH', 'reader', 'reader-pw');
  expect(await client.raw('ACL', 'LOG')).toMatch(/^-NOPERM/);
});

it('gives a guesser who hangs up no prompt answer, counts every guess, and still lets the application in', async () => {
  const proxy = await testProxy(fleet, { auth, ...ADMIN, shutdown: { timeoutMs: 0 } });
  const member = await proxy.connect();
  await member.call('AUTH', 'root-pw');
  for (const n of range(100)) {
    const guesser = await proxy.connect();
    guesser.socket.end(`AUTH guess-${n}\r\n`);
  }
  await expect.poll(async () => (await scrape(proxy)).failed_logins_total).toBe(100);
  expect(proxy.logs.filter(({ msg }) => msg === 'a login failed').length).toBeLessThan(100);

  for (const login of [
    ['AUTH', 'root-pw'],
    ['HELLO', 2, 'AUTH', 'default', 'root-pw'],
  ]) {
    const start = performance.now();
    expect(await (await proxy.connect()).raw(...login)).not.toMatch(/^-/);
    expect(performance.now() - start).toBeGreaterThan(240);
  }
  expect(await member.call('PING')).toBe('PONG');
});

it("keeps only the start of a client's long name", async () => {
  const client = await (await testProxy(fleet, { auth })).connect();
  await client.pipeline([
    ['AUTH', 'root-pw'],
    ['CLIENT', 'SETNAME', 'n'.repeat(1_000_000)],
    ['AUTH', 'wrong'],
  ]);
  const [entry] = await client.call('ACL', 'LOG');
  expect(fieldsOf(entry).get('client-info')).toMatch(/ name=n{160} .* user=default /);
});
