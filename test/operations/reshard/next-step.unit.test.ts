import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { layoutConfigOf } from '../../../src/layout/record.js';
import * as intent from '../../../src/operations/reshard/next-step.js';

const { checkSettings, closingRecord, nextStepFor, openingRecord, renamesIn } = intent;

const settingsOf = (config: object) =>
  parseSettings({ sentinels: ['10.0.0.1'], shards: ['a'], ...config });
const over = (shards: unknown[], config = {}) =>
  layoutConfigOf(settingsOf({ placement: 'slots', shards, ...config }));
const [two, three, four] = [over(['a', 'b']), over(['a', 'b', 'c']), over(['a', 'b', 'c', 'd'])];
const moving = openingRecord(null, three, { from: two, renamed: [] });
const settled = closingRecord(moving);

describe('a run', () => {
  it('starts from the file on a fleet without a record', () => {
    expect(nextStepFor(null, two, three)).toEqual({ kind: 'start', from: two });
  });

  it('starts from the record when the file is stale', () => {
    expect(nextStepFor(settled, two, four)).toEqual({ kind: 'start', from: three });
  });

  it("keeps a current file's own way to the shards", () => {
    const file = over(['c', 'b', 'a'], { sentinels: ['10.0.0.2'] });
    expect(nextStepFor(settled, file, four)).toEqual({ kind: 'start', from: file });
  });

  it('resumes a move to the same layout, in the same epoch', () => {
    expect(nextStepFor(moving, two, three)).toEqual({ kind: 'resume', record: moving });
  });

  it('reverses a move in a new epoch, and its renames with it', () => {
    const from = over(['old', 'b']);
    const record = openingRecord(null, three, { from, renamed: [['old', 'a']] });
    expect(nextStepFor(record, three, from)).toEqual({
      kind: 'reverse',
      record: { ...record, epoch: 2, layout: from, move: { from: three, renamed: [['a', 'old']] } },
    });
  });

  it('refuses a third layout while keys move', () => {
    expect(() => nextStepFor(moving, three, four)).toThrow(
      'keys are still moving from slots over a, b to slots over a, b, c',
    );
  });

  it('takes a jedis list in another order for a third layout', () => {
    const jedis = (...shards: string[]) => over(shards, { placement: 'jedis' });
    const record = openingRecord(null, jedis('a', 'b'), { from: two, renamed: [] });
    expect(() => nextStepFor(record, two, jedis('b', 'a'))).toThrow('still moving');
  });

  it('shows the weights that are not 1', () => {
    expect(intent.describeLayout(over(['a', { name: 'b', weight: 3 }]))).toBe(
      'slots over a, b (weight 3)',
    );
  });
});

describe('the two files', () => {
  it.each([
    ['backend.password', { backend: { password: 'secret' } }],
    ['backend.db', { backend: { db: 1 } }],
    ['backend.tls', { backend: { tls: true } }],
    ['sentinel.password', { sentinel: { password: 'secret' } }],
  ])('may not differ in %s', (name, config) => {
    expect(() => checkSettings(settingsOf({}), settingsOf(config))).toThrow(`${name} differs`);
  });

  it('may differ in what does not reach the nodes', () => {
    const next = settingsOf({ listen: 7000, backend: { timeoutMs: 5 }, shards: ['a', 'b'] });
    expect(() => checkSettings(settingsOf({}), next)).not.toThrow();
  });
});

describe('servers', () => {
  it('are renamed when they stay under another name', () => {
    expect(renamesIn(two, three, { from: ['1', '2'], to: ['1', '2', '3'] })).toEqual([]);
    expect(renamesIn(over(['old']), two, { from: ['2'], to: ['1', '2'] })).toEqual([['old', 'b']]);
  });

  it('may not take or swap names that are in use', () => {
    expect(() => renamesIn(two, two, { from: ['1', '2'], to: ['1', '3'] })).toThrow(
      '"b" has meant',
    );
    expect(() => renamesIn(two, two, { from: ['1', '2'], to: ['2', '1'] })).toThrow(
      '"a" has meant',
    );
  });

  it('may not appear twice in a layout', () => {
    expect(() => renamesIn(two, three, { from: ['1', '2'], to: ['1', '2', '1'] })).toThrow(
      'shards "a" and "c" are the same server',
    );
  });
});

describe('records', () => {
  const shrunk = closingRecord(openingRecord(settled, two, { from: three, renamed: [] }));

  it("count epochs from 1, under a name that is the fleet's own", () => {
    expect([moving, settled, shrunk].map(({ epoch }) => epoch)).toEqual([1, 2, 4]);
    expect(shrunk.fleet).toBe(moving.fleet);
    expect(openingRecord(null, three, moving.move!).fleet).not.toBe(moving.fleet);
  });

  it('retire a shard that leaves, until it comes back', () => {
    expect(shrunk).toMatchObject({
      move: null,
      retired: [{ name: 'c', sentinels: two.sentinels }],
    });
    expect(closingRecord(openingRecord(shrunk, three, moving.move!)).retired).toEqual([]);
  });

  it("give a retired shard's name to no other server", () => {
    const to = over(['a', 'b', { name: 'c', address: '10.0.0.9:6379' }]);
    expect(() => openingRecord(shrunk, to, moving.move!)).toThrow('"c" has meant another server');
  });
});
