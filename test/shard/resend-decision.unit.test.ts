// Tests the rules that decide whether a write left on a lost link may be sent again.

import { describe, expect, it } from 'vitest';
import { CONTROL_PROFILE, DedicatedLink } from '../../src/shard/link/link-profile.js';
import type { Handshake } from '../../src/shard/link/handshake.js';
import {
  NO_EVIDENCE,
  survivalOf,
  UNKNOWN,
  type Evidence,
  type PendingCommand,
  type SurvivingHistory,
} from '../../src/shard/master/write-presence.js';
import { decideResends } from '../../src/shard/master/resend-decision.js';
import { Caller, Request, type Access } from '../../src/shard/request.js';
import { replication } from './sample-replication.js';

const [KEY, OTHER_KEY] = [1, 2];
const CLIENT = new Caller(1, CONTROL_PROFILE);
const OFFSET_BEFORE = 100;
const BATCH = 7;

function request(access: Access, key: number, caller = CLIENT): Request {
  return new Request({ deliver() {} }, caller, access, key, Buffer.alloc(0), 0, 0);
}

function unanswered(access: Access, key: number, caller = CLIENT, batch = BATCH): PendingCommand {
  return {
    kind: 'unanswered',
    request: request(access, key, caller),
    offsetBefore: OFFSET_BEFORE,
    batch,
  };
}

const promotedAt = (upTo: number): SurvivingHistory => ({ kind: 'part', upTo });
const streamWith = (batch: number, key: number, at = 150, from = OFFSET_BEFORE) => ({
  from,
  lastBatch: new Map([['link', batch]]),
  lastSeen: new Map([[key, at]]),
});
const afterFailover = (upTo: number, backlogIndex: Evidence['backlogIndex'] = null): Evidence => ({
  survival: promotedAt(upTo),
  isOtherProcess: true,
  linkId: 'link',
  backlogIndex,
});
const onSameMaster = (upTo: number, backlogIndex: Evidence['backlogIndex'] = null): Evidence => ({
  survival: { kind: 'all', upTo },
  isOtherProcess: false,
  linkId: 'link',
  backlogIndex,
});

describe.each([
  ['after a failover', afterFailover],
  ['on the same master', onSameMaster],
])('an unanswered script, %s', (_, evidence) => {
  const script = [unanswered('opaque-write', KEY)];

  it('is resent if the master has no byte that could be its header', () => {
    expect(decideResends(script, evidence(OFFSET_BEFORE))).toEqual(['send']);
    expect(decideResends(script, evidence(OFFSET_BEFORE + 1))).toEqual(['in-doubt']);
  });

  it('is resent if the stream lacks its header, whatever others wrote', () => {
    expect(decideResends(script, evidence(200, streamWith(BATCH - 1, KEY)))).toEqual(['send']);
  });

  it.each([BATCH, BATCH + 1])('is in doubt if the stream has header %i', (batch) => {
    expect(decideResends(script, evidence(200, streamWith(batch, OTHER_KEY)))).toEqual([
      'in-doubt',
    ]);
  });

  it('is not proved absent by a part of the stream that starts too late', () => {
    const late = streamWith(0, OTHER_KEY, 150, OFFSET_BEFORE + 1);
    expect(decideResends(script, evidence(200, late))).toEqual(['in-doubt']);
  });

  it('is not proved absent by a header that the node may have refused', () => {
    const unsure = { ...evidence(200, streamWith(0, OTHER_KEY)), linkId: null };
    expect(decideResends(script, unsure)).toEqual(['in-doubt']);
  });
});

describe('an unanswered write that left no trace', () => {
  const write = unanswered('write', KEY, CLIENT, 0);

  it('is in doubt on the master that may have run it', () => {
    expect(decideResends([write], onSameMaster(OFFSET_BEFORE))).toEqual(['in-doubt']);
    expect(decideResends([write], onSameMaster(200, streamWith(0, OTHER_KEY)))).toEqual([
      'in-doubt',
    ]);
  });

  it('is resent there if it is a blocking pop, which does nothing until it takes an element', () => {
    const pop = unanswered('write', KEY, new Caller(1, new DedicatedLink(2, 0, Infinity)), 0);
    expect(decideResends([pop], onSameMaster(200, streamWith(0, OTHER_KEY)))).toEqual(['send']);
    expect(decideResends([pop], onSameMaster(200, streamWith(0, KEY)))).toEqual(['in-doubt']);
  });

  it('is resent after a failover, unless its key was named since it was sent', () => {
    expect(
      decideResends([write], afterFailover(200, streamWith(0, KEY, OFFSET_BEFORE, 50))),
    ).toEqual(['send']);
    expect(decideResends([write], afterFailover(200, streamWith(0, KEY)))).toEqual(['in-doubt']);
  });

  it("is in doubt after a failover if its client's next write may have run", () => {
    const pipeline = [write, unanswered('write', OTHER_KEY, CLIENT, 0)];
    expect(decideResends(pipeline, afterFailover(200, streamWith(0, OTHER_KEY)))).toEqual([
      'in-doubt',
      'in-doubt',
    ]);
  });
});

describe('a withheld reply', () => {
  const kept: PendingCommand[] = [
    {
      kind: 'answered',
      request: request('write', KEY),
      offsetBefore: OFFSET_BEFORE,
      batch: BATCH,
      offset: 150,
      reply: Buffer.from('+OK\r\n'),
    },
  ];

  it.each([
    [150, 'reply'],
    [149, 'in-doubt'],
    [OFFSET_BEFORE, 'send'],
  ])('with the new master at %i, gets the decision %s', (offset, decision) => {
    expect(decideResends(kept, afterFailover(offset))).toEqual([decision]);
  });
});

describe('a command ahead of a write in doubt', () => {
  const doubtful = unanswered('write', KEY);
  const decisionFor = (first: PendingCommand) => decideResends([first, doubtful], NO_EVIDENCE)[0];

  it("is not run if it could read its own connection's later write", () => {
    expect(decisionFor(unanswered('read', KEY))).toBe('overtaken');
  });

  it('is resent if it reads another key, or comes from another connection', () => {
    expect(decisionFor(unanswered('read', OTHER_KEY))).toBe('send');
    expect(decisionFor(unanswered('read', KEY, new Caller(2, CONTROL_PROFILE)))).toBe('send');
  });

  it('is not retried if it was refused, since it would run out of order', () => {
    expect(decisionFor({ kind: 'refused', request: request('write', OTHER_KEY) })).toBe(
      'overtaken',
    );
  });
});

describe("what survives of a lost link's writes", () => {
  function node(runId: string, state: Parameters<typeof replication>[0]): Handshake {
    return { role: 'master', runId, killCommand: null, replication: replication(state) };
  }
  const past = { handshake: node('first', { id: 'old' }), endedCleanly: false };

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
