// The address that a client is sent to, and the settings under which there would be none.

import { expect, it } from 'vitest';
import { addressFor } from '../../../../src/commands/handlers/modes/identity.js';
import { parseSettings } from '../../../../src/config/parse.js';
import { SettingsReader } from '../../../../src/config/settings-reader.js';
import { scratchFile } from '../../../support/scratch-file.js';

it.each([
  ['0.0.0.0', '10.0.0.5:26379', '10.0.0.5'],
  ['::', '[::ffff:10.0.0.5]:26379', '10.0.0.5'],
  ['::', '[2001:db8::5]:26379', '2001:db8::5'],
  ['::', '[fe80::5%eth0]:26379', 'fe80::5'],
  ['0.0.0.0', '[::1]:26379', '127.0.0.1'],
  ['0.0.0.0', 'unix:0', '127.0.0.1'],
  ['10.0.0.6', '10.0.0.5:26379', '10.0.0.6'],
  ['proxy.test', '10.0.0.5:26379', 'proxy.test'],
])('for a port on %s, sends a client that reached %s to %s', (bound, reached, host) => {
  const target = { listen: { host: bound, port: 6380 }, mode: 'standalone' } as const;
  expect(addressFor(target, reached)).toEqual({ host, port: 6380 });
});

it.each([
  ['127.0.0.1:6380', { listen: '0.0.0.0:26379' }, /other machines.*set announce/],
  ['0.0.0.0:6380', { listen: '[::]:26379' }, /IPv6 clients.*set announce/],
  ['0.0.0.0:6380', { listen: 26379, announce: '0.0.0.0' }, /clients can connect to/],
])('refuses listen %s with the sentinel %j', (listen, listener, cause) => {
  const parse = (changes: object) =>
    parseSettings({
      listen,
      shards: ['a=10.0.0.1'],
      auth: { password: 'secret' },
      listeners: [{ ...listener, mode: 'sentinel', ...changes }],
    });
  expect(() => parse({})).toThrow(cause);
  expect(() => parse({ announce: 'proxy.test' })).not.toThrow();
});

it('lets `check` refuse a cluster listener without hash tags, and a proxy only warn', () => {
  const flagsWith = (changes: object) => {
    const listeners = [{ listen: 7000, mode: 'cluster' }];
    const shards = ['a=10.0.0.1', 'b=10.0.0.2'];
    return {
      config: scratchFile(JSON.stringify({ shards, placement: 'jedis', listeners, ...changes })),
    };
  };
  const check = (changes: object) => () => new SettingsReader({}).loadStrictly(flagsWith(changes));
  expect(check({})).toThrow(/listeners\[0\]\.mode: .*hashTags is off/);
  for (const cure of [
    { hashTags: true },
    { pins: [{ db: 0, shard: 'a' }] },
    { shards: ['a=10.0.0.1'] },
  ])
    expect(check(cure)).not.toThrow();
  const reader = new SettingsReader({});
  reader.loadToServe(flagsWith({}));
  expect(reader.warnings.join()).toContain('hashTags is off');
});
