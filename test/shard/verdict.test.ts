// The rules that decide whether a write left on a lost link may be sent again.

import { describe, expect, it } from 'vitest';
import { CONTROL_LANE } from '../../src/shard/lane.js';
import type { Greeting } from '../../src/shard/link/greeting.js';
import {
  judge,
  survivalOf,
  UNKNOWN,
  type Leftover,
  type Survival,
} from '../../src/shard/master/verdict.js';
import { Caller, Request, type Access } from '../../src/shard/request.js';
import { replication } from './sample-replication.js';

const [KEY, OTHER_KEY] = [1, 2];
const CLIENT = new Caller(1, CONTROL_LANE);
const FLOOR = 100;

function request(access: Access, key: number, caller = CLIENT): Request {
  return new Request({ deliver() {} }, caller, access, key, Buffer.alloc(0), 0, 0);
}

function unanswered(access: Access, key: number, caller = CLIENT): Leftover {
  return { kind: 'unanswered', request: request(access, key, caller), floor: FLOOR };
}

const promotedAt = (upTo: number): Survival => ({ kind: 'part', upTo });
const streamWith = (key: number, at: number, from = FLOOR) => ({
  from,
  lastSeen: new Map([[key, at]]),
});

describe('an unanswered write', () => {
  const write = [unanswered('write', KEY)];

  it('is resent only if the new master has no byte that could be it', () => {
    expect(judge(write, promotedAt(FLOOR), null)).toEqual(['send']);
    expect(judge(write, promotedAt(FLOOR + 1), null)).toEqual(['in-doubt']);
    expect(judge(write, UNKNOWN, null)).toEqual(['in-doubt']);
  });

  it('is resent if the bytes since it was sent do not name its key', () => {
    expect(judge(write, promotedAt(200), streamWith(OTHER_KEY, 150))).toEqual(['send']);
    expect(judge(write, promotedAt(200), streamWith(KEY, FLOOR, 50))).toEqual(['send']);
    expect(judge(write, promotedAt(200), streamWith(KEY, 150))).toEqual(['in-doubt']);
  });

  it('is not cleared by a stretch of the stream that starts too late', () => {
    const late = streamWith(OTHER_KEY, 150, FLOOR + 1);
    expect(judge(write, promotedAt(200), late)).toEqual(['in-doubt']);
  });
});

describe('a reply that was kept back', () => {
  const kept: Leftover[] = [
    {
      kind: 'answered',
      request: request('write', KEY),
      floor: FLOOR,
      offset: 150,
      reply: Buffer.from('+OK\r\n'),
    },
  ];

  it.each([
    [150, 'reply'],
    [149, 'in-doubt'],
    [FLOOR, 'send'],
  ])('with the new master at %i, gets the verdict %s', (offset, verdict) => {
    expect(judge(kept, promotedAt(offset), null)).toEqual([verdict]);
  });
});

describe('a command ahead of a write in doubt', () => {
  const doubtful = unanswered('write', KEY);
  const verdictOf = (first: Leftover) => judge([first, doubtful], UNKNOWN, null)[0];

  it("is not run if it could read its own connection's later write", () => {
    expect(verdictOf(unanswered('read', KEY))).toBe('overtaken');
  });

  it('is resent if it reads another key, or comes from another connection', () => {
    expect(verdictOf(unanswered('read', OTHER_KEY))).toBe('send');
    expect(verdictOf(unanswered('read', KEY, new Caller(2, CONTROL_LANE)))).toBe('send');
  });

  it('is not retried if it was refused, since it would run out of order', () => {
    expect(verdictOf({ kind: 'refused', request: request('write', OTHER_KEY) })).toBe('overtaken');
  });
});

describe("what survives of a lost link's writes", () => {
  function node(runId: string, state: Parameters<typeof replication>[0]): Greeting {
    return { role: 'master', runId, fence: null, replication: replication(state) };
  }
  const past = { greeting: node('first', { id: 'old' }), endedCleanly: false };

  it('has no bound on the same master until the link is killed there', () => {
    const master = node('first', { id: 'old', offset: 300 });
    expect(survivalOf(past, master, false)).toEqual({ kind: 'all', upTo: null });
    expect(survivalOf(past, master, true)).toEqual({ kind: 'all', upTo: 300 });
  });

  it('has no bound on a master without a backlog, whose offset ignores writes', () => {
    const master = node('first', { id: 'old', backlog: null });
    expect(survivalOf(past, master, true).upTo).toBe(null);
  });

  it('ends where a promoted replica left the old stream', () => {
    const master = node('second', { id: 'new', offset: 900, formerId: 'old', divergedAt: 200 });
    expect(survivalOf(past, master, false)).toEqual(promotedAt(200));
  });

  it('is unknown on a master of another history', () => {
    const master = node('second', { id: 'new', formerId: 'between', divergedAt: 0 });
    expect(survivalOf(past, master, true)).toEqual(UNKNOWN);
  });
});
