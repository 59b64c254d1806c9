// Clients that send anything and hang up at any time disturb no other, and leave nothing behind.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { infoFieldsOf } from '../../src/resp/decode.js';
import { command } from '../../src/resp/encode.js';
import type { Connection } from '../support/connection.js';
import { testFleet, testProxy, type TestProxy } from '../support/proxy.js';
import { IS_VALKEY } from '../support/server-version.js';
import { anyCommand } from './commands.js';
import { fuzz, TIMEOUT_MS, type SeededRandom } from './random.js';
import { cut, mutate } from './mutation.js';

const UNRULY = 12;
const VISITS = 6;
const DEDICATED_LINKS = 48;
/**
 * An idle proxy may keep spare dedicated links, shared links for two protocols and three databases,
 * a probe and a subscriber link.
 */
const MOST_IDLE_LINKS = 64 + 2 * 3 + 4;

async function misbehave(proxy: TestProxy, random: SeededRandom): Promise<void> {
  for (let visit = 0; visit < VISITS; visit++) {
    const { socket } = await proxy.connect();
    if (random.oneIn(6)) socket.pause();
    for (let bursts = 1 + random.below(5); bursts > 0; bursts--) {
      const sound = Buffer.concat(random.list(12, () => command(anyCommand(random))));
      const bytes = random.oneIn(8) ? mutate(random, sound) : sound;
      for (const piece of random.oneIn(8) ? cut(random, bytes) : [bytes]) socket.write(piece);
      await sleep(random.below(8));
    }
    socket.resume()[random.pick(['end', 'destroy', 'resetAndDestroy'] as const)]();
  }
}

/** Another client's FLUSHALL or SWAPDB may take a value away, but nothing may put another there. */
async function checkReplies(proxy: TestProxy, client: Connection, token: string): Promise<void> {
  const keys = [proxy.keyOn(0, token), proxy.keyOn(1, token)] as const;
  const mine = expect.toBeOneOf([token, null]);
  const replies = await client.pipeline([
    ['MSET', keys[0], token, keys[1], token],
    ...keys.map((key) => ['EVAL', 'return ARGV[1]', 1, key, token]),
    ['MGET', ...keys],
    ['MULTI'],
    ['SET', keys[0], token],
    ['GETDEL', keys[0]],
    ['EXEC'],
    ['GETDEL', keys[1]],
    ['ECHO', token],
  ]);
  expect(replies).toEqual([
    'OK',
    token,
    token,
    [mine, mine],
    'OK',
    'QUEUED',
    'QUEUED',
    ['OK', token],
    mine,
    token,
  ]);
}

async function expectIdleLinks(node: LocalNode): Promise<void> {
  const links = async () =>
    String(await node.call('CLIENT', 'LIST'))
      .trim()
      .split('\n');
  // Valkey shows multi=0 after a transaction too; an open one has the flag x.
  const multi = IS_VALKEY ? '(-1|0)' : '-1';
  const idle = new RegExp(` flags=[NP] .* sub=0 psub=0 (ssub=0 )?multi=${multi} `);
  const isIdle = (link: string) => idle.test(link);
  await expect.poll(async () => (await links()).filter((link) => !isIdle(link))).toEqual([]);
  await expect.poll(async () => (await links()).length).toBeLessThanOrEqual(MOST_IDLE_LINKS);
}

async function expectDedicatedLinksFree(proxy: TestProxy): Promise<void> {
  const watchers = await Promise.all(
    Array.from({ length: DEDICATED_LINKS }, () => proxy.connect()),
  );
  for (const watcher of watchers) {
    await expect
      .poll(() => watcher.pipeline([['UNWATCH'], ['WATCH', 'key']]))
      .toEqual(['OK', 'OK']);
  }
  for (const watcher of watchers) watcher.close();
}

it(
  'serves well-behaved clients beside misbehaving ones, and leaks nothing',
  { timeout: TIMEOUT_MS },
  async () => {
    const nodeConfig = ['proto-max-bulk-len 1mb', 'maxmemory 256mb'];
    const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0, nodeConfig });
    const proxy = await testProxy(fleet, { limits: { borrowedLinks: DEDICATED_LINKS } });
    const polite = [await proxy.connect(), await proxy.connect(), await proxy.connect()];
    await polite[0]!.call('HELLO', 3);
    const clientCount = async () =>
      infoFieldsOf(String(await polite[1]!.call('INFO', 'clients'))).get('connected_clients');
    let tokens = 0;

    await fuzz(15, async (random) => {
      let isOver = false;
      const unruly = Array.from({ length: UNRULY }, () => misbehave(proxy, random.fork()));
      await Promise.all([
        Promise.all(unruly).finally(() => (isOver = true)),
        ...polite.map(async (client) => {
          while (!isOver) await checkReplies(proxy, client, `token${tokens++}`);
        }),
      ]);
      await expect.poll(clientCount).toBe(String(polite.length));
      for (const { nodes } of fleet.shards) await expectIdleLinks(nodes[0]!);
      await expectDedicatedLinksFree(proxy);
      const isAlarming = ({ level, failure }: Record<string, unknown>) =>
        Number(level) >= 50 || failure !== undefined;
      expect(proxy.logs.filter(isAlarming)).toEqual([]);
    });
  },
);
