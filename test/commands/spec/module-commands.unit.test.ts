// Tests the keys and routes of module commands, whose own declarations are often incomplete.

import { describe, expect, it } from 'vitest';
import { tableOf } from './table-from-reply.js';

describe("a module's command", () => {
  /** Declares a command as most modules do, with one key as its first argument. */
  const declared = (name: string, flag: string) => [
    name,
    -2,
    [flag, 'module'],
    1,
    1,
    1,
    [],
    [],
    [],
    [],
  ];
  const find = tableOf([
    ...['JSON.MGET', 'JSON.GET', 'FT.SEARCH', 'FT.SUGGET'].map((it) => declared(it, 'readonly')),
    ...['CMS.MERGE', 'TS.CREATERULE'].map((it) => declared(it, 'write')),
  ]);

  it.each([
    ['JSON.MGET a b c $', ['a', 'b', 'c']],
    ['CMS.MERGE a 2 b c WEIGHTS 1 2', ['a', 'b', 'c']],
    ['TS.CREATERULE a b AGGREGATION avg 10', ['a', 'b']],
    ['FT.SUGGET a prefix', ['a']],
    ['FT.SEARCH index query', []],
  ])('%s has the keys %j', (line, keys) => {
    expect(find(line).keys).toEqual(keys);
  });

  it('is never read from a replica, nor searched on one of several shards', () => {
    expect(find('JSON.GET a').found.access).toBe('master-read');
    expect(find('FT.SEARCH index query').found.summary).toMatch(/if there is one shard/);
  });
});
