// Pins the layout record of a move into a cluster, which every later release must read.

import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { installCommand } from '../../src/migration/fence.js';
import { formatRecord, parseRecord } from '../../src/layout/record.js';

const fixture = readFileSync(new URL('cluster-records-v1.jsonl', import.meta.url), 'utf8');
const [line] = fixture.split('\n') as [string];
const empty = {
  placement: 'slots',
  hashTags: true,
  sentinels: [],
  shards: [],
  cluster: [],
  pins: [],
};
const legacy = { name: 'legacy', weight: 1, address: { host: '10.0.0.10', port: 6379 } };

describe('a record of version 1', () => {
  it('names a cluster by its seeds', () => {
    expect(parseRecord(line)).toEqual({
      fleet: '5f1c9a7e03b2d846',
      epoch: 1,
      layout: { ...empty, cluster: [5, 6].map((n) => ({ host: `10.0.0.${n}`, port: 7000 })) },
      move: { from: { ...empty, shards: [legacy] }, renamed: [] },
      retired: [],
    });
  });

  it('is written as it was', () => {
    expect(formatRecord(parseRecord(line)!)).toBe(line);
  });

  it("is the second line of a cluster's library", () => {
    const code = String(installCommand(parseRecord(line)!, true).at(-1));
    expect(code.split('\n').slice(0, 2)).toEqual(['#!lua name=keelway_layout', `-- ${line}`]);
  });

  it('has either shards or a cluster', () => {
    const both = line.replace('"shards":[]', `"shards":[${JSON.stringify(legacy)}]`);
    expect(parseRecord(both)).toBeNull();
    expect(parseRecord(line.replace(/,"cluster":\[.*?\]/, ''))).toBeNull();
  });
});
