// Trouble with one link, or with one command, does not spread to the others.

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, it } from 'vitest';
import { codeOf } from '../support/command-lines.js';
import { setUpFleet } from '../support/manual-failover.js';
import { callsOf, clientsOf } from '../support/nodes.js';

const ALONE = { replicas: 0, sentinels: 0 };
const REFUSALS = [
  ['is at maxclients', ['maxclients', 1], /max number of clients reached/],
  ['has a new password', ['requirepass', 'changed'], /WRONGPASS/],
] as const;

describe.concurrent.for(REFUSALS)('while the master %s', ([, setting, cause]) => {
  async function setUpRefusal(test) {
    const setup = await setUpFleet(test, { ...ALONE, password: 'secret' });
    const proxy = await setup.proxy({ backend: { password: 'secret' } });
    const [busy, rare] = [await proxy.connect(), await proxy.connect()];
    const admin = await setup.connect(setup.master);
    await admin.call('AUTH', 'secret');
    await busy.call('SET', 'key', 'value');
    await rare.pipeline([
      ['SELECT', 1],
      ['SET', 'key', 'value'],
    ]);
    const [, id] = /^id=(\d+) .* db=1 /m.exec(String(await admin.call('CLIENT', 'LIST')));
    await admin.call('CONFIG', 'SET', ...setting);
    return { busy, rare, admin, killRareLink: () => admin.call('CLIENT', 'KILL', 'ID', id) };
  }

  it('the loss of an idle link fails only the commands that need it', async (test) => {
    const { busy, rare, killRareLink } = await setUpRefusal(test);
    await killRareLink();
    test.expect(await rare.raw('GET', 'key')).toMatch(cause);
    test.expect(await busy.call('APPEND', 'key', '!')).toBe(6);
  });

  it('the loss of a link under a write leaves that write in doubt, and the other links working', async (test) => {
    const { busy, rare, admin, killRareLink } = await setUpRefusal(test);
    await admin.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
    const reply = rare.call('APPEND', 'key', '!');
    await test.expect.poll(() => admin.call('CLIENT', 'LIST')).toMatch(/flags=b/);
    await killRareLink();
    await admin.call('CLIENT', 'UNPAUSE');
    test.expect(codeOf(await reply)).toBe('INDOUBT');
    test.expect(await busy.call('APPEND', 'key', '!')).toBe(6);
  });
});

describe.concurrent('a shard', () => {
  it('serves reads, on new links too, while its master cannot save', async (test) => {
    const setup = await setUpFleet(test, {
      ...ALONE,
      nodeConfig: ['enable-protected-configs yes'],
    });
    await setup.master.call('SET', 'key', 'value');
    // A directory in the dump's place makes the save fail.
    await setup.master.call('CONFIG', 'SET', 'dbfilename', '..', 'save', '3600 1');
    await setup.master.call('BGSAVE');
    await test.expect
      .poll(async () => (await setup.master.info('persistence')).rdb_last_bgsave_status)
      .toBe('err');
    const client = await (await setup.proxy()).connect();
    const replies = await client.pipeline([
      ['GET', 'key'],
      ['SET', 'key', 'other'],
    ]);
    test.expect(replies.map(codeOf)).toEqual(['value', 'MISCONF']);
  });

  it('opens the links of many blocked clients without holding anybody', async (test) => {
    const setup = await setUpFleet(test, { ...ALONE, nodeConfig: ['tcp-backlog 20'] });
    const proxy = await setup.proxy();
    const workers = await Promise.all(Array.from({ length: 300 }, () => proxy.connect()));
    const popped = workers.map((it) => it.call('BLPOP', 'jobs', 0));
    await test.expect
      .poll(async () => (await setup.master.info('clients')).blocked_clients)
      .toBe('300');
    await setup.master.call('RPUSH', 'jobs', ...workers.keys());
    test.expect(new Set((await Promise.all(popped)).map(String)).size).toBe(300);
    test.expect(proxy.logs.filter(({ level }) => level > 30)).toEqual([]);
  });

  it('tries a command that got its link killed again only on a link of its own', async (test) => {
    const nodeConfig = ['client-output-buffer-limit normal 1mb 0 0'];
    const setup = await setUpFleet(test, { ...ALONE, nodeConfig });
    await setup.master.call('SETRANGE', 'huge', 20_000_000, 'x');
    const proxy = await setup.proxy();
    const [greedy, other] = [await proxy.connect(), await proxy.connect()];
    const kills = async () =>
      Number((await setup.master.info('stats')).client_output_buffer_limit_disconnections);
    let isOver = false;
    // Valkey 9 would not count the reply to a plain GET against the limit.
    const reply = greedy.call('GETRANGE', 'huge', 0, -1).finally(() => (isOver = true));
    await test.expect
      .poll(() => callsOf(setup.master, 'getrange'), { interval: 1 })
      .toBeGreaterThan(0);

    const counts = [];
    do counts.push(await other.call('INCR', 'count'));
    while (!isOver);

    test.expect(codeOf(await reply)).toBe('MASTERDOWN');
    test.expect(await kills()).not.toBe(1);
    // Only the first increment can have shared a link with the read.
    test.expect(counts.slice(1).filter((it) => typeof it !== 'number')).toEqual([]);
    await test.expect.poll(() => clientsOf(setup.master, 'keelway:data')).toHaveLength(1);
  });

  it('leaves a read that may be slow on its silent replica, and moves the quick ones', async (test) => {
    const setup = await setUpFleet(test);
    await setup.master.call('SADD', 'set', 'member');
    await setup.master.call('SET', 'key', 'value');
    const proxy = await setup.proxy();
    const [slow, quick] = [await proxy.connect(), await proxy.connect()];
    await test.expect
      .poll(() => quick.call('GET', 'key').then(() => callsOf(setup.replica, 'get')))
      .toBeGreaterThan(0);

    setup.replica.freeze();
    const union = slow.call('SUNION', 'set', 'set');
    test.expect(await quick.call('GET', 'key')).toBe('value');
    setup.replica.thaw();

    test.expect(await union).toEqual(['member']);
    test.expect(await callsOf(setup.master, 'sunion')).toBe(0);
  });

  it('sends a bystander back to the shared link when the master gives it none of its own', async (test) => {
    const setup = await setUpFleet(test, ALONE);
    const proxy = await setup.proxy();
    const admin = await setup.connect(setup.master);
    const clients = await Promise.all([1, 2, 3, 4].map(() => proxy.connect()));
    await clients[0].call('SET', 'key', 'value');
    const list = String(await admin.call('CLIENT', 'LIST'));
    const [, id] = /^id=(\d+) .* name=keelway:data/m.exec(list);
    // There is room for the lost link to be replaced, and for one link more.
    await admin.call('CONFIG', 'SET', 'maxclients', list.trim().split('\n').length + 1);
    await admin.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
    const write = clients[0].call('PUBLISH', 'news', 'stops the link');
    await test.expect.poll(() => admin.call('CLIENT', 'LIST')).toMatch(/flags=b/);
    const reads = clients.slice(1).map((it) => it.call('GET', 'key'));
    // The three reads, of 22 bytes each, wait on the link when it is killed.
    await test.expect.poll(() => admin.call('CLIENT', 'LIST', 'ID', id)).toMatch(/qbuf=66 /);
    await admin.call('CLIENT', 'KILL', 'ID', id);
    await admin.call('CLIENT', 'UNPAUSE');
    await write;
    test.expect(await Promise.all(reads)).toEqual(['value', 'value', 'value']);
  });

  it('confirms SUBSCRIBE only once a silent master has it', async (test) => {
    const setup = await setUpFleet(test, ALONE);
    const proxy = await setup.proxy({ backend: { connectTimeoutMs: 300 } });
    const subscriber = await proxy.connect();
    await subscriber.call('GET', 'key');
    setup.master.freeze();
    const confirmed = subscriber.call('SUBSCRIBE', 'news');
    const early = await Promise.race([confirmed, sleep(1500, 'still waiting')]);
    setup.master.thaw();
    test.expect(early).toBe('still waiting');
    await confirmed;
    test.expect(await setup.master.call('PUBLISH', 'news', 'hello')).toBe(1);
  });

  it('refuses SUBSCRIBE when its master has no HELLO', async (test) => {
    const setup = await setUpFleet(test, { ...ALONE, nodeConfig: ['rename-command HELLO ""'] });
    const client = await (await setup.proxy()).connect();
    test.expect(await client.raw('SUBSCRIBE', 'news')).toMatch(/^-ERR .*HELLO/);
    test.expect(await client.call('SET', 'key', 'value')).toBe('OK');
  });
});
