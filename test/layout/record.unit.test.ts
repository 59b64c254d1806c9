// Pins the formats of the layout record and of link names, which later releases must read.

import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { migrationMapOf } from '../../src/layout/migration-map.js';
import {
  disagreeing,
  formatLinkName,
  isUnfollowing,
  linksIn,
  NO_KEYS_DIGEST,
  parseLinkName,
  keysDigestsOf,
} from '../../src/layout/link-name.js';
import { formatRecord, NewerRecordError, parseRecord } from '../../src/layout/record.js';

const fixture = readFileSync(new URL('records-v1.jsonl', import.meta.url), 'utf8');
const lines = fixture.trimEnd().split('\n') as [string, string, string];

const at = (last: number, port = 6379) => ({ host: `10.0.0.${last}`, port });
const fleet = '5f1c9a7e03b2d846';
const sentinels = [at(1, 26379), at(2, 26379)];
const legacy = { name: 'legacy', weight: 1, address: at(10) };
const plain = {
  placement: 'slots',
  hashTags: true,
  sentinels: [],
  shards: [legacy],
  cluster: [],
  pins: [],
};
const orders = {
  placement: 'slots',
  hashTags: true,
  cluster: [],
  pins: [],
  sentinels,
  shards: [1, 1, 2].map((weight, n) => ({ name: `orders-${n}`, weight })),
};

/** Each entry has a key, and its shard under the first record and under the last. */
const HOMES = [
  ['user:1', 'orders-2', 'cache-a'],
  ['user:2', 'orders-0', 'cache-a'],
  ['user:3', 'orders-2', 'cache-a'],
  ['user:7', 'orders-1', 'cache-b'],
  ['user:8', 'orders-2', 'cache-b'],
  ['user:12', 'orders-2', 'cache-b'],
  ['cart:{42}:items', 'orders-1', 'cache-a'],
  ['cart:{42}:total', 'orders-1', 'cache-a'],
  ['session:abc', 'orders-1', 'cache-a'],
  ['', 'orders-2', 'cache-a'],
] as const;

describe('a record of version 1', () => {
  it('describes a move in which a server is renamed', () => {
    const move = { from: plain, renamed: [['legacy', 'orders-0']] };
    expect(parseRecord(lines[0])).toEqual({ fleet, epoch: 1, layout: orders, move, retired: [] });
  });

  it('describes a reversed move', () => {
    const move = { from: orders, renamed: [['orders-0', 'legacy']] };
    expect(parseRecord(lines[1])).toEqual({ fleet, epoch: 2, layout: plain, move, retired: [] });
  });

  it('describes a settled layout, and the shards that have left', () => {
    expect(parseRecord(lines[2])).toEqual({
      fleet,
      epoch: 5,
      layout: {
        placement: 'jedis',
        hashTags: false,
        cluster: [],
        pins: [],
        sentinels: [],
        shards: [
          { name: 'cache-b', weight: 1, address: at(21) },
          { name: 'cache-a', weight: 2, address: at(20, 6380) },
        ],
      },
      move: null,
      retired: [...orders.shards.map((it) => ({ ...it, sentinels })), { ...legacy, sentinels: [] }],
    });
  });

  it('is written back byte for byte', () => {
    expect(lines.map((it) => formatRecord(parseRecord(it)!))).toEqual(lines);
  });

  it.each(HOMES)('places "%s" on %s, and later on %s', (text, first, last) => {
    const key = Buffer.from(text);
    const routes = lines.map((line) => {
      const { members, from, to } = migrationMapOf(parseRecord(line)!);
      return [from, to].map((it) => members[it.indexOfKey(key, 0)]!.name);
    });
    expect(routes).toEqual([
      ['orders-0', first],
      [first === 'orders-0' ? 'legacy' : first, 'legacy'],
      [last, last],
    ]);
  });

  it('holds no secret, even when given whole settings', () => {
    const layout = parseSettings({
      sentinels: ['redis://:hunter1@10.0.0.1:26379'],
      shards: ['cache=redis://mover:hunter2@10.0.0.10:6379'],
    });
    const move = { from: layout, renamed: [] };
    expect(layout.backend.password).toBe('hunter2');
    expect(formatRecord({ fleet, epoch: 1, layout, move, retired: [] })).not.toMatch(
      /hunter|mover/,
    );
  });
});

describe('other text', () => {
  it('is refused when it has a higher version, whatever follows', () => {
    const read = () => parseRecord('{"version":3,"epoch":9,"other":true}');
    expect(read).toThrow(NewerRecordError);
    expect(read).toThrow('the layout record has version 3; upgrade Keelway');
  });

  it.each([
    ['empty', ''],
    ['not JSON', 'hello'],
    ['other JSON', '{"version":7}'],
    ['cut short', lines[0].slice(0, -1)],
    ['of version 0', lines[0].replace('"version":1', '"version":0')],
    ['of epoch 0', lines[0].replace('"epoch":1', '"epoch":0')],
    ['of an unknown placement', lines[0].replace('slots', 'dice')],
    ['without shards', lines[1].replace(/"shards":\[.*?\]/, '"shards":[]')],
    ['of an impossible port', lines[0].replace('26379', '99999')],
  ])('is no record when it is %s', (_, text) => {
    expect(parseRecord(text)).toBeNull();
  });
});

describe("a link's name", () => {
  const row = (id: number, name: string, flags = 'N') =>
    `id=${id} addr=10.0.0.7:${5000 + id} laddr=10.0.0.1:6379 fd=8 name=${name} age=12 idle=3 flags=${flags} db=0`;

  function sharesByName(placement: string, shards: string[], hashTags = true) {
    const layout = parseSettings({ sentinels: ['10.0.0.1'], placement, shards, hashTags });
    const { members, to } = migrationMapOf({ layout, move: null });
    return Object.fromEntries(
      [...keysDigestsOf(to)].map(([place, it]) => [members[place]!.name, it]),
    );
  }

  it('has the documented form', () => {
    const name = { use: 'probe', db: 3, epoch: 12, keysDigest: '0a1b2c3d' } as const;
    expect(formatLinkName(name)).toBe('keelway:probe:3:12:0a1b2c3d');
    expect(parseLinkName('keelway:probe:3:12:0a1b2c3d')).toEqual(name);
  });

  it.each(['', 'keelway', 'keelway-reshard:0:ab', 'keelway:other:0:1:a', 'keelway:data:0:x:a'])(
    'is not "%s"',
    (name) => expect(parseLinkName(name)).toBeNull(),
  );

  it("is picked from CLIENT LIST, without other programs' links", () => {
    const list = [row(1, ''), row(2, 'keelway:data:0:1:a', 'b'), row(3, 'app'), row(4, 'keelway')];
    const links = linksIn(list.join('\n'));
    expect(links[0]).toEqual({
      id: '2',
      address: '10.0.0.7:5002',
      name: 'keelway:data:0:1:a',
      ageSeconds: 12,
      idleSeconds: 3,
      isBlocked: true,
    });
    expect(links.map(isUnfollowing)).toEqual([false, true]);
  });

  it('shows the same share exactly when two files place keys alike', () => {
    expect(sharesByName('slots', ['b', 'a'])).toEqual(sharesByName('slots', ['a', 'b']));
    expect(sharesByName('slots', ['a'])).toEqual(sharesByName('jedis', ['a']));
    const { a } = sharesByName('jedis', ['a', 'b']);
    expect(sharesByName('jedis', ['b', 'a']).a).not.toBe(a);
    expect(sharesByName('jedis', ['a', 'b'], false).a).not.toBe(a);
    expect(sharesByName('slots', ['a', 'b']).a).not.toBe(a);
  });

  it('disagrees only as a probe of the same database and epoch, with another share', () => {
    const names = [
      'probe:0:1:x',
      'probe:0:1:own',
      'data:0:1:x',
      'probe:1:1:x',
      'probe:0:2:x',
      `probe:0:1:${NO_KEYS_DIGEST}`,
    ];
    const links = linksIn(names.map((it, n) => row(n, `keelway:${it}`)).join('\n'));
    expect(disagreeing(links, { db: 0, epoch: 1, keysDigest: 'own' })).toEqual([links[0]]);
  });
});
