// Plants each kind of violation in a small history, and expects the checker to find that one alone.

import { describe, expect, it } from 'vitest';
import { CLOSED } from '../writer-history.js';
import { check } from './checker.js';
import { GAVE_UP, OK } from './recording.js';
import type { Exchange, Operation, Recording } from './recording.js';

const KEY = 'log';

/** By default an operation takes one millisecond, on connection 1 of proxy 0. */
function exchange(sentAt: number, details: Partial<Exchange>): Exchange & { key: string } {
  return {
    key: KEY,
    connection: 1,
    proxy: 0,
    sentAt,
    endedAt: sentAt + 1,
    outcome: OK,
    ...details,
  };
}

function append(id: number, sentAt: number, details: Partial<Exchange> = {}): Operation {
  return { kind: 'append', id, ...exchange(sentAt, details) };
}

function read(seen: number[], sentAt: number, details: Partial<Exchange> = {}): Operation {
  return { kind: 'read', seen, ...exchange(sentAt, details) };
}

/** Counts the findings of each kind that has any. The key moves from shard 0 in a later reshard. */
function found(ids: number[], operations: Operation[], rest: Partial<Recording> = {}) {
  const findings = check({
    operations,
    keys: new Map([[KEY, { ids, shardBefore: 0, shardAfter: 2 }]]),
    masterless: [],
    proxyStops: [],
    reshard: { from: 50_000, until: 60_000 },
    ...rest,
  });
  return Object.fromEntries(
    Object.entries(findings).flatMap(([kind, { length }]) => (length > 0 ? [[kind, length]] : [])),
  );
}

const SAME_PROXY = { connection: 2 };
const OTHER_PROXY = { connection: 3, proxy: 1 };

describe('the check of writes', () => {
  it('finds nothing in interleaved clients that were told the truth', () => {
    const history = [
      read([], 0),
      append(1, 10),
      append(2, 5, OTHER_PROXY),
      append(3, 20, { outcome: 'MASTERDOWN' }),
      append(4, 30),
      read([2, 1, 4], 40, SAME_PROXY),
    ];
    expect(found([2, 1, 4], history)).toEqual({});
  });

  it('catches a doubled write, even if only a read saw it doubled', () => {
    expect(found([1, 1], [append(1, 0)])).toEqual({ doubled: 1 });
    expect(found([1], [append(1, 0), read([1, 1], 10)])).toEqual({ doubled: 1 });
  });

  it('catches a write that ran after MASTERDOWN', () => {
    expect(found([1], [append(1, 0, { outcome: 'MASTERDOWN' })])).toEqual({ ranRefused: 1 });
  });

  it('catches reordered writes of one connection, and not those of two', () => {
    expect(found([2, 1], [append(1, 0), append(2, 0)])).toEqual({ reordered: 1 });
    expect(found([2, 1], [append(1, 0), append(2, 0, SAME_PROXY)])).toEqual({});
  });

  it('catches a lost write', () => {
    expect(found([2], [append(1, 0), append(2, 10)])).toEqual({ lost: 1 });
  });

  it('catches an id that nobody wrote', () => {
    expect(found([7], [read([8], 0)])).toEqual({ unknownIds: 2 });
  });

  it.each(['INDOUBT', GAVE_UP])('lets a write that ended in "%s" run at most once', (outcome) => {
    const history = [append(1, 0, { outcome })];
    expect(found([], history)).toEqual({});
    expect(found([1], history)).toEqual({});
    expect(found([1, 1], history)).toEqual({ doubled: 1 });
  });
});

describe('the check of writes whose client gave up', () => {
  const down = (...shards: number[]) => shards.map((shard) => ({ shard, from: 1000, until: 3000 }));
  const abandoned = (sentAt: number, endedAt: number) => [
    append(1, sentAt, { outcome: GAVE_UP, endedAt }),
  ];

  it('catches one that ran although its shard had no master while the client waited', () => {
    expect(found([1], abandoned(1500, 1800), { masterless: down(0) })).toEqual({ ranAbandoned: 1 });
    expect(found([], abandoned(1500, 1800), { masterless: down(0) })).toEqual({});
  });

  it('excuses one that may have reached the old master or the new one', () => {
    expect(found([1], abandoned(990, 1300), { masterless: down(0) })).toEqual({});
    expect(found([1], abandoned(2600, 2900), { masterless: down(0) })).toEqual({});
  });

  it("goes by the key's shard at the time, and needs both to be down during the reshard", () => {
    const history = abandoned(1500, 1800);
    const [over, underWay] = [
      { from: 0, until: 500 },
      { from: 0, until: 5000 },
    ];
    const caught = { ranAbandoned: 1 };
    expect(found([1], history, { masterless: down(2) })).toEqual({});
    expect(found([1], history, { masterless: down(0), reshard: over })).toEqual({});
    expect(found([1], history, { masterless: down(2), reshard: over })).toEqual(caught);
    expect(found([1], history, { masterless: down(0), reshard: underWay })).toEqual({});
    expect(found([1], history, { masterless: down(2), reshard: underWay })).toEqual({});
    expect(found([1], history, { masterless: down(0, 2), reshard: underWay })).toEqual(caught);
  });
});

describe('the check of reads', () => {
  it('catches a read that misses a write acknowledged through the same proxy', () => {
    expect(found([1], [append(1, 0), read([], 10, SAME_PROXY)])).toEqual({ stale: 1 });
  });

  it('catches a read that misses a write ahead of it in its pipeline', () => {
    expect(found([1], [append(1, 0), read([], 0)])).toEqual({ stale: 1 });
  });

  it("excuses a read that misses another proxy's write, or one that was unanswered or lost", () => {
    expect(found([1], [append(1, 0), read([], 10, OTHER_PROXY)])).toEqual({});
    expect(found([1], [append(1, 0, { endedAt: 11 }), read([], 10, SAME_PROXY)])).toEqual({});
    expect(found([1], [append(1, 0, { outcome: 'INDOUBT' }), read([], 10)])).toEqual({});
    expect(found([], [append(1, 0), read([], 10)])).toEqual({ lost: 1 });
  });

  it('catches a read that sees a later write of its own connection, and not of another', () => {
    expect(found([1], [read([1], 0), append(1, 0)])).toEqual({ sawLaterWrite: 1 });
    expect(found([1], [read([1], 0), append(1, 0, SAME_PROXY)])).toEqual({});
  });

  it('catches every read that lacks what its connection has read before', () => {
    const history = [append(1, 0, OTHER_PROXY), read([1], 10), read([], 20), read([], 30)];
    expect(found([1], history)).toEqual({ wentBack: 2 });
  });

  it('excuses going back over a lost id, on another connection, or in a failed read', () => {
    const start = [append(1, 0, { ...OTHER_PROXY, outcome: 'INDOUBT' }), read([1], 10)];
    expect(found([], [...start, read([], 20)])).toEqual({});
    expect(found([1], [...start, read([], 20, SAME_PROXY)])).toEqual({});
    expect(found([1], [...start, read([], 20, { outcome: 'MASTERDOWN' })])).toEqual({});
  });
});

describe('the check of errors', () => {
  it('catches a code that is not promised, and INDOUBT for a read', () => {
    const history = [append(1, 0, { outcome: 'READONLY' }), read([], 10, { outcome: 'INDOUBT' })];
    expect(found([], history)).toEqual({ unexpectedErrors: 2 });
  });

  it('lets a connection close only while its own proxy is being restarted', () => {
    const closedIn = (proxy: number, from: number) =>
      found([], [append(1, 100, { outcome: CLOSED })], {
        proxyStops: [{ proxy, from, until: from + 50 }],
      });
    expect(closedIn(0, 90)).toEqual({});
    expect(closedIn(1, 90)).toEqual({ unexpectedErrors: 1 });
    expect(closedIn(0, 0)).toEqual({ unexpectedErrors: 1 });
    expect(closedIn(0, 200)).toEqual({ unexpectedErrors: 1 });
  });
});
