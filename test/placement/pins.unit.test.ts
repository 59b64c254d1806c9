// Pins decide where stored keys are found, so these results must never change.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { KeyMap } from '../../src/layout/key-map.js';
import { keysDigestsOf } from '../../src/layout/link-name.js';
import {
  formatRecord,
  isSameLayout,
  layoutConfigOf,
  parseRecord,
} from '../../src/layout/record.js';
import { closingRecord, openingRecord } from '../../src/operations/reshard/next-step.js';
import { PLACEMENT_NAMES } from '../../src/placement/placement.js';
import { NO_MATCH, PrefixTable } from '../../src/placement/prefix-table.js';
import { keysNamed } from '../support/keys.js';

const BASE = { sentinels: ['10.0.0.1'], shards: ['a', 'b', 'c'] };
const layoutOf = (config = {}) => layoutConfigOf(parseSettings({ ...BASE, ...config }));

function shardsUnder(config: object) {
  const layout = layoutOf(config);
  const keyMap = new KeyMap(layout);
  return (key: string, db = 0) => layout.shards[keyMap.indexOfKey(Buffer.from(key), db)].name;
}

it('finds the longest prefix of any bytes', () => {
  const bytes = fc.uint8Array({ maxLength: 5, min: 253 }).map((it) => Buffer.from(it));
  const prefixes = fc.uniqueArray(
    bytes.filter((it) => it.length > 0),
    { selector: (it) => it.toString('hex') },
  );
  fc.assert(
    fc.property(prefixes, bytes, (all, key) => {
      const [longest] = all
        .filter((it) => key.subarray(0, it.length).equals(it))
        .sort((a, b) => b.length - a.length);
      const table = new PrefixTable(all.map((it, n) => [it, n]));
      const padded = Buffer.concat([Buffer.of(253), key, Buffer.of(254)]);
      expect(table.find(padded, 1, 1 + key.length)).toBe(longest ? all.indexOf(longest) : NO_MATCH);
    }),
  );
});

it('puts a database before a prefix, a longer prefix before a shorter, and a prefix before a tag', () => {
  const shardOf = shardsUnder({
    pins: [
      { prefix: 'rq:', shard: 'a' },
      { prefix: 'rq:jöb:', shard: 'b' },
      { db: 2, shard: 'c' },
    ],
  });
  const tagged = keysNamed('tag', 20).map((tag) => shardOf(`rq:{${tag}}`, 1));
  expect(new Set(tagged)).toEqual(new Set('a'));
  expect([shardOf('rq:jöb:1'), shardOf('rq:jöb'), shardOf('rq:jöb:1', 2)]).toEqual(['b', 'a', 'c']);
});

it.each(PLACEMENT_NAMES)(
  'moves no other key for a pin or a shard of weight 0, with %s',
  (placement) => {
    const before = shardsUnder({ placement });
    const after = shardsUnder({
      placement,
      shards: [{ name: 'jobs', weight: 0 }, 'a', { name: 'idle', weight: 0 }, 'b', 'c'],
      pins: [
        { db: 1, shard: 'jobs' },
        { prefix: 'rq:', shard: 'jobs' },
      ],
    });
    const keys = keysNamed('key', 2000);
    expect(keys.map((key) => after(key))).toEqual(keys.map((key) => before(key)));
    expect([after('rq:1'), after('key:1', 1)]).toEqual(['jobs', 'jobs']);
  },
);

describe('two layouts', () => {
  const pins = [
    { db: 1, shard: 'a' },
    { prefix: 'rq:', shard: 'b' },
  ];
  const digests = (config: object) => [...keysDigestsOf(new KeyMap(layoutOf(config))).values()];

  it('agree whatever the order of their pins', () => {
    expect(digests({ pins })).toEqual(digests({ pins: pins.toReversed() }));
    expect(isSameLayout(layoutOf({ pins }), layoutOf({ pins: pins.toReversed() }))).toBe(true);
  });

  it.each([
    [[]],
    [[pins[0]]],
    [[{ db: 2, shard: 'a' }, pins[1]]],
    [[{ db: 1, shard: 'c' }, pins[1]]],
    [[pins[0], { prefix: 'rq', shard: 'b' }]],
  ])('disagree with the pins %j', (others) => {
    expect(digests({ pins: others })).not.toEqual(digests({ pins }));
    expect(isSameLayout(layoutOf({ pins }), layoutOf({ pins: others }))).toBe(false);
  });
});

it('needs version 2 of the record only while a layout has a pin or a shard of weight 0', () => {
  const plain = layoutOf();
  const pinned = layoutOf({
    shards: [...BASE.shards, { name: 'jobs', weight: 0 }],
    pins: [{ db: 1, shard: 'jobs' }],
  });
  const pinning = openingRecord(null, pinned, { from: plain, renamed: [] });
  const unpinning = openingRecord(closingRecord(pinning), plain, { from: pinned, renamed: [] });
  const records = [pinning, closingRecord(pinning), unpinning, closingRecord(unpinning)];
  const texts = records.map(formatRecord);
  expect(texts.map((it) => JSON.parse(it).version)).toEqual([2, 2, 2, 1]);
  expect(texts.map(parseRecord)).toEqual(records);
  expect(texts[3]).not.toContain('pins');
});

it('reads and writes version 2 of the record byte for byte', () => {
  const text =
    '{"version":2,"epoch":4,"fleet":"f1","layout":{"placement":"slots","hashTags":true,' +
    '"sentinels":[{"host":"10.0.0.1","port":26379}],"shards":[{"name":"a","weight":1},{"name":"jobs","weight":0}],' +
    '"pins":[{"db":1,"shard":"jobs"},{"prefix":"rq:","shard":"a"}]},"move":null,"retired":[]}';
  expect(formatRecord(parseRecord(text)!)).toBe(text);
  expect(parseRecord(text.replace('"shard":"jobs"', '"shard":"gone"'))).toBeNull();
});

it.each([
  [{ pins: [{ db: 1, shard: 'd' }] }, /pins\[0\]\.shard: no such shard/],
  [{ pins: [{ shard: 'a' }] }, /either a db or a prefix/],
  [{ pins: [{ db: 1, prefix: 'x', shard: 'a' }] }, /either a db or a prefix/],
  [{ pins: [{ prefix: '', shard: 'a' }] }, /is empty/],
  [{ pins: [{ prefix: 'rq:*', shard: 'a' }] }, /not a pattern/],
  [
    {
      pins: [
        { db: 1, shard: 'a' },
        { db: 1, shard: 'b' },
      ],
    },
    /database 1 is pinned twice/,
  ],
  [{ pins: [{ db: 1, shard: 'a' }], backend: { db: 2 } }, /outside this fleet/],
  [{ shards: [{ name: 'a', weight: 0 }] }, /all have weight 0/],
  [
    { sentinels: [], shards: [], cluster: ['10.0.0.1:7000'], pins: [{ db: 0, shard: 'a' }] },
    /Redis Cluster places keys itself/,
  ],
])('refuses %j', (config, cause) => {
  expect(() => layoutOf(config)).toThrow(cause);
});
