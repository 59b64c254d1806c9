// Tests the defaults, the forms that a value may take, and the settings that are refused.

import { describe, expect, it } from 'vitest';
import { displaySettings } from '../../src/config/display.js';
import { parseSettings } from '../../src/config/parse.js';

const parse = (raw: object) => parseSettings({ sentinels: ['s'], shards: ['a'], ...raw });

describe('parseSettings', () => {
  it('fills in every default', () => {
    expect(parse({})).toEqual({
      listen: { host: '127.0.0.1', port: 6380 },
      listeners: [],
      reusePort: false,
      cache: { prefixes: [], maxBytes: 64 * 1024 * 1024 },
      pins: [],
      sentinels: [{ host: 's', port: 26379 }],
      cluster: [],
      shards: [{ name: 'a', weight: 1 }],
      placement: 'slots',
      hashTags: true,
      allowDisagreement: false,
      transactions: { crossShard: 'refuse' },
      scripts: { keys: 'tagged' },
      commands: { allow: [], deny: [] },
      limits: {
        requestBytes: 2 ** 30,
        arguments: 4_000_000,
        inlineBytes: 65_536,
        replyBytes: 2 ** 31,
        listReplyBytes: 192 << 20,
        replyDepth: 128,
        clientOutputBytes: 256 << 20,
        totalBufferBytes: 256 << 20,
        heldCommands: 250_000,
        clients: 20_000,
        borrowedLinks: 8192,
        authTimeoutMs: 10_000,
        subscriberBytes: 32 << 20,
        scriptCacheBytes: 16 << 20,
      },
      tls: {},
      page: { sampleKeys: true },
      slowLog: { thresholdMs: 100, entries: 128 },
      shutdown: { timeoutMs: 5000 },
      reads: { from: 'replica', onMiss: 'master', maxLagMs: 1000, excludeReplicas: [] },
      writes: { ack: 'master' },
      failover: {
        holdMs: 30000,
        extendHold: true,
        failFast: false,
        inspectBacklog: true,
        onMasterRestart: 'accept',
      },
      backend: { db: 0, connectTimeoutMs: 2000, timeoutMs: 30000, linksPerNode: 1, tls: false },
      sentinel: { timeoutMs: 1000, pollMs: 1000, tls: false },
      auth: { users: [], allowRemoteWithoutPassword: false },
      log: { level: 'info', format: 'auto' },
    });
  });

  it('turns hash tags off for jedis, unless told otherwise', () => {
    expect(parse({ placement: 'jedis' }).hashTags).toBe(false);
    expect(parse({ placement: 'jedis', hashTags: true }).hashTags).toBe(true);
  });

  it.each([
    [7000, { host: '127.0.0.1', port: 7000 }],
    ['0', { host: '127.0.0.1', port: 0 }],
    ['localhost', { host: 'localhost', port: 6380 }],
    ['127.0.0.2:0', { host: '127.0.0.2', port: 0 }],
    ['[::1]:7000', { host: '::1', port: 7000 }],
    ['::1', { host: '::1', port: 6380 }],
    ['redis://127.0.0.1:7000', { host: '127.0.0.1', port: 7000 }],
    ['/run/keelway', { path: '/run/keelway' }],
    ['keelway.sock', { path: 'keelway.sock' }],
    ['unix:///run/keelway', { path: '/run/keelway' }],
  ])('listens on %s', (listen, expected) => {
    expect(parse({ listen }).listen).toEqual(expected);
  });

  it.each(['0.0.0.0', '[::]:6380', '10.0.0.1', '127.example.com'])(
    'listens on %s only with a password or an explicit waiver',
    (listen) => {
      expect(() => parse({ listen })).toThrow(/auth\.password.*allowRemoteWithoutPassword/);
      expect(() => parse({ listen, auth: { password: 'p' } })).not.toThrow();
      expect(() => parse({ listen, auth: { allowRemoteWithoutPassword: true } })).not.toThrow();
    },
  );

  it('needs no sentinel when every shard has an address', () => {
    const shards = ['a=h', { name: 'b', address: '[::1]:7000' }];
    expect(parseSettings({ shards }).shards).toEqual([
      { name: 'a', weight: 1, address: { host: 'h', port: 6379 } },
      { name: 'b', weight: 1, address: { host: '::1', port: 7000 } },
    ]);
  });

  it('counts a repeated sentinel once', () => {
    expect(parse({ sentinels: 's, s:26379' }).sentinels).toHaveLength(1);
  });

  it("takes a URL's credentials and database as the fleet's", () => {
    const shards = ['a=redis://app:p%40ss@h/3', 'b=redis://app:p@ss@i:7000/3'];
    const settings = parse({ shards, sentinels: 'redis://:other@s' });
    expect(settings.backend).toMatchObject({ username: 'app', password: 'p@ss', db: 3 });
    expect(settings.sentinel).toMatchObject({ password: 'other' });
    expect(settings.shards[1]).toEqual({
      name: 'b',
      weight: 1,
      address: { host: 'i', port: 7000 },
    });
  });

  it('reads back the settings that it displays', () => {
    const settings = parse({
      sentinels: '::1',
      shards: ['a', { name: 'b', address: 'h', weight: 2 }],
    });
    expect(parseSettings(JSON.parse(displaySettings(settings)))).toEqual(settings);
  });

  it.each<[object, RegExp]>([
    [{ shards: [] }, /shards: none given/],
    [{ sentinels: [] }, /no sentinels are given to find shard "a"/],
    [{ shards: [{ name: 'a', weight: -1 }] }, /shards\[0\]\.weight: .* from 0 to 1000, not "-1"/],
    [{ shards: [{ name: 'a', weight: 1.5 }] }, /whole number/],
    [{ shards: [{ weight: 1 }] }, /name: is missing/],
    [{ shards: 'a b' }, /cannot hold a space/],
    [{ shards: ['a=h'], writes: { ack: 'replica' } }, /writes\.ack: .*"a" has a fixed address/],
    [{ failover: { holdMs: 2 ** 31 } }, /milliseconds from 0 to 2147483647/],
    [{ failover: { holdMs: '30 sec' } }, /milliseconds/],
    [{ failover: { hold: 1 } }, /did you mean holdMs\?/],
    [{ holdMs: 1 }, /did you mean failover\.holdMs\?/],
    [{ backend: { linksPerNode: 65 } }, /from 1 to 64/],
    [{ backend: { username: 'app' } }, /needs backend\.password/],
    [{ auth: { password: '' } }, /auth\.password: is empty/],
    [{ auth: { password: null } }, /auth\.password: is empty/],
    [{ hashTags: 'maybe' }, /true or false/],
    [{ hashTags: true, hash_tags: false }, /set twice/],
    [{ placement: 'modulus' }, /one of slots, jedis, ketama, modulo/],
    [{ listen: ':6380' }, /needs a host/],
    [{ listen: `/${'x'.repeat(200)}` }, /socket's path/],
    [{ listen: 'redis://:p@localhost' }, /auth\.password/],
    [{ sentinels: 's:0' }, /port 0 is not/],
    [{ sentinels: '26379' }, /valid host/],
    [{ sentinels: '::1:6379' }, /more than one colon/],
    [{ commands: { deny: 'flushal' } }, /did you mean flushall/],
    [
      { auth: { users: [{ name: 'a', password: 'b', commands: '-config|sett' }] } },
      /mean config\|set/,
    ],
    [{ sentinels: 'rediss://s, t' }, /tls would apply to all sentinels/],
    [{ sentinels: 'http://s' }, /must start with redis:/],
    [{ sentinels: 'redis://s/2' }, /no database/],
    [{ shards: 'a=redis://h?db=2' }, /only a database number/],
    [{ shards: 'a=redis://h/2,b=i' }, /would apply to all shards/],
    [{ shards: 'a=redis://h/2,b=redis://i/3' }, /shards\[1\]: the URL's db differs/],
    [{ shards: 'a=redis://:p@h', backend: { password: 'q' } }, /differs from backend\.password/],
  ])('refuses %j', (raw, cause) => {
    expect(() => parse(raw)).toThrow(cause);
  });
});
