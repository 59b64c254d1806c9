// Subscriptions to many names cost a few commands on each master, and behave like any others.

import { describe, expect, it } from 'vitest';
import { command } from '../../../src/resp/encode.js';
import { codeOf } from '../../support/command-lines.js';
import { callsOf } from '../../support/nodes.js';
import { testFleet, testProxy } from '../../support/proxy.js';

const NAMES = Array.from({ length: 2500 }, (_, n) => `channel:${n}`);

describe.each(['', 'p', 's'])('%ssubscribe with thousands of names', (prefix) => {
  it('confirms each in order, delivers, and leaves', async () => {
    const fleet = await testFleet({ shards: 2, replicas: 0, sentinels: 0 });
    const proxy = await testProxy(fleet);
    const [subscriber, publisher] = [await proxy.connect(), await proxy.connect()];
    const publish = () =>
      publisher.call(prefix === 's' ? 'SPUBLISH' : 'PUBLISH', NAMES.at(-1), 'text');
    const confirmations = (...words: string[]) => {
      subscriber.socket.write(command(words));
      return Promise.all(NAMES.map(() => subscriber.next()));
    };

    expect(await confirmations(`${prefix}subscribe`, ...NAMES)).toEqual(
      NAMES.map((name, n) => [`${prefix}subscribe`, name, n + 1]),
    );
    expect(await publish()).toBe(1);
    expect(await subscriber.next()).toContain('text');
    expect(await confirmations(`${prefix}unsubscribe`)).toEqual(
      NAMES.map((name, n) => [`${prefix}unsubscribe`, name, NAMES.length - n - 1]),
    );
    expect(await publish()).toBe(0);
    for (const verb of ['subscribe', 'unsubscribe']) {
      expect(await callsOf(await fleet.master(0), prefix + verb)).toBeLessThan(10);
    }
  });
});

it('takes none of the names if the master refuses one', async () => {
  const nodeConfig = ['user app on >secret ~* resetchannels &channel:* +@all'];
  const fleet = await testFleet({ replicas: 0, sentinels: 0, nodeConfig });
  const proxy = await testProxy(fleet, { backend: { username: 'app', password: 'secret' } });
  const client = await proxy.connect();
  await client.call('SUBSCRIBE', 'channel:first');
  expect(codeOf(await client.call('SUBSCRIBE', ...NAMES, 'forbidden'))).toBe('NOPERM');
  expect(await (await fleet.master(0)).call('PUBSUB', 'CHANNELS')).toEqual(['channel:first']);
});

it('refuses more names than limits.totalBufferBytes has room for', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const client = await (await testProxy(fleet, { limits: { totalBufferBytes: '1mb' } })).connect();
  expect(await client.raw('SUBSCRIBE', ...NAMES)).toMatch(/^-ERR .*limits.totalBufferBytes/);
});
