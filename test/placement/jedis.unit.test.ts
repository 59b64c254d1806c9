// Compares the `jedis` placements with the recorded output of Jedis 2.9.0 and 3.10.0.

import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { murmur64a } from '../../src/placement/murmur.js';
import { createPlacement } from '../../src/placement/placement.js';

const [columns = [], ...rows] = readFileSync(new URL('jedis-2.9.0.tsv', import.meta.url), 'utf8')
  .split(/\r?\n/)
  .filter((line) => line !== '' && !line.startsWith('#'))
  .map((line) => line.split('\t'));
const column = (name: string) => rows.map((row) => row[columns.indexOf(name)]!);
const keys = column('key_hex').map((hex) => Buffer.from(hex, 'hex'));

describe('the rings of named shards, and of MD5', () => {
  const rings = readFileSync(new URL('jedis-rings.tsv', import.meta.url), 'utf8')
    .split(/\r?\n/)
    .filter((line) => line !== '' && !line.startsWith('#'))
    .map((line) => line.split('\t') as [string, string, string, string, string]);

  it.each(rings)('match Jedis %s as %s with %s: %s', (_, placement, hash, list, homes) => {
    const shards = list
      .split(' ')
      .map((it) => ({ name: it.split('=')[0], weight: it.split('=')[1] }));
    const { shardOf } = createPlacement(
      parseSettings({ placement, hash, sentinels: 'localhost', shards }),
    );
    expect(keys.map((key) => shardOf(key, 0, key.length)).join('')).toBe(homes);
  });
});

describe('the jedis placement', () => {
  it('hashes each key as Jedis does', () => {
    const halves = new Int32Array(2);
    const hashes = keys.map((key) => {
      murmur64a(key, 0, key.length, 0x1234abcd, halves);
      return String((BigInt(halves[0]!) << 32n) + BigInt(halves[1]! >>> 0));
    });
    expect(hashes).toHaveLength(500);
    expect(hashes).toEqual(column('murmur64a'));
  });

  it.each([
    ['shards_2', [1, 1]],
    ['shards_3', [1, 1, 1]],
    ['shards_8', [1, 1, 1, 1, 1, 1, 1, 1]],
    ['weights_1_2_3', [1, 2, 3]],
  ])('finds each key where Jedis put it, whatever the names: %s', (name, weights) => {
    const shards = weights.map((weight, i) => ({ name: `backwards-${9 - i}`, weight }));
    const settings = parseSettings({ placement: 'jedis', sentinels: 'localhost', shards });
    const { shardOf } = createPlacement(settings);
    expect(keys.map((key) => shardOf(key, 0, key.length))).toEqual(column(name).map(Number));
  });
});
