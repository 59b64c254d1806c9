// How a hash, tag delimiters, named jedis shards and Unix sockets are set, recorded and compared.

import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { listenersWithoutHashTags } from '../../src/config/listener-conflicts.js';
import { parseSettings } from '../../src/config/parse.js';
import { KeyMap } from '../../src/layout/key-map.js';
import { keysDigestsOf } from '../../src/layout/link-name.js';
import {
  formatRecord,
  isSameLayout,
  layoutConfigOf,
  parseRecord,
} from '../../src/layout/record.js';

const BASE = { placement: 'ketama', shards: ['a=10.0.0.1', 'b=10.0.0.2', 'c=10.0.0.3'] };
const settingsWith = (settings: object) => parseSettings({ ...BASE, ...settings });
const layoutWith = (settings: object) => layoutConfigOf(settingsWith(settings));
const recordWith = (settings: object) =>
  formatRecord({ fleet: 'f', epoch: 1, layout: layoutWith(settings), move: null, retired: [] });

describe('the settings', () => {
  it('take modula for modulo', () => {
    expect(settingsWith({ placement: 'modula' }).placement).toBe('modulo');
  });

  it('turn hash tags on for a jedis placement only if it has delimiters', () => {
    expect(settingsWith({ placement: 'jedis-named' }).hashTags).toBe(false);
    expect(settingsWith({ placement: 'jedis', hashTagDelimiters: '{}' }).hashTags).toBe(true);
  });

  it.each([
    [{ placement: 'slots', hash: 'md5' }, /^hash: cannot be chosen with placement slots/],
    [{ placement: 'jedis', hash: 'crc16' }, /^hash: must be murmur or md5/],
    [{ hashTagDelimiters: '[' }, /must be two ASCII characters/],
    [{ hashTagDelimiters: '[]', hashTags: false }, /has no effect with hashTags: false/],
    [
      { placement: 'slots', shards: [], cluster: 'seed', hashTagDelimiters: '[]' },
      /must be "{}" with cluster/,
    ],
  ])('refuse %j', (settings, message) => {
    expect(() => settingsWith(settings)).toThrow(message);
  });

  it('warn of a cluster listener, whose clients use braces', () => {
    const settings = settingsWith({
      hashTagDelimiters: '[]',
      listeners: [{ listen: 7000, mode: 'cluster' }],
    });
    expect(listenersWithoutHashTags(settings)[0]?.cause).toContain('hashTagDelimiters is not "{}"');
  });
});

describe('the record', () => {
  it('reads and writes version 2 byte for byte', () => {
    const lines = readFileSync(new URL('records-v2.jsonl', import.meta.url), 'utf8')
      .trimEnd()
      .split('\n');
    expect(lines.map((line) => formatRecord(parseRecord(line)!))).toEqual(lines);
  });

  it('stays at version 1 when defaults are spelt out', () => {
    expect(recordWith({})).toMatch(/^{"version":1,/);
    expect(recordWith({ hash: 'fnv1a_64', hashTagDelimiters: '{}' })).toBe(recordWith({}));
    expect(recordWith({ placement: 'jedis', hash: 'murmur' })).toBe(
      recordWith({ placement: 'jedis' }),
    );
  });

  it.each([
    { hash: 'murmur' },
    { hashTagDelimiters: '[]' },
    { placement: 'jedis', hash: 'md5' },
    { placement: 'jedis-named' },
    { placement: 'jedis-named-2.9' },
    { shards: ['a=/run/redis.sock'] },
  ])('has version 2 with %j, on either side of a move', (settings) => {
    const [plain, layout] = [layoutWith({}), layoutWith(settings)];
    expect(recordWith(settings)).toMatch(/^{"version":2,/);
    expect(parseRecord(recordWith(settings))?.layout).toEqual(layout);
    const leaving = {
      fleet: 'f',
      epoch: 1,
      layout: plain,
      move: { from: layout, renamed: [] },
      retired: [],
    };
    expect(formatRecord(leaving)).toMatch(/^{"version":2,/);
  });
});

it('tells apart layouts that differ only in a hash or in delimiters', () => {
  const layouts = [
    {},
    { hashTags: false },
    { hashTagDelimiters: '[]' },
    { hashTagDelimiters: '()' },
    { hash: 'md5' },
    { placement: 'jedis-named' },
    { placement: 'jedis-named-2.9' },
  ].map(layoutWith);
  const digests = layouts.map((layout) => keysDigestsOf(new KeyMap(layout)).get(0));
  expect(new Set(digests).size).toBe(layouts.length);
  for (const layout of layouts)
    expect(layouts.filter((it) => isSameLayout(it, layout))).toEqual([layout]);
});
