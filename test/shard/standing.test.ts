// The rules for whether a replica may serve reads, and for measuring its lag.

import { describe, expect, it } from 'vitest';
import type { Replication, Role } from '../../src/shard/link/report.js';
import { MasterTrail, standingOf, type Circumstances } from '../../src/shard/replicas/standing.js';
import { replication } from './sample-replication.js';

function standing(
  state: Partial<Replication>,
  facts: Partial<Circumstances> = {},
  role: Role = 'replica',
) {
  return standingOf(
    { kind: 'up', askedAt: 0, report: { role, replication: replication(state) } },
    {
      id: 'current',
      isFlaggedDown: false,
      isFailingOver: false,
      hasMasterOutlivedLink: false,
      lagLimit: 0,
      ...facts,
    },
  );
}

describe('a replica', () => {
  it('serves up to its offset, unless that is below the lag limit', () => {
    expect(standing({ offset: 500 }, { lagLimit: 500 })).toEqual({ kind: 'serving', offset: 500 });
    expect(standing({ offset: 499 }, { lagLimit: 500 }).kind).toBe('out');
  });

  it('is out when flagged down, syncing, or following another stream', () => {
    expect(standing({}, { isFlaggedDown: true }).kind).toBe('out');
    expect(standing({ isSyncing: true }).kind).toBe('out');
    expect(standing({ id: 'other', offset: 9000 }).kind).toBe('out');
  });

  it('is out without its link only if the master lives on, and is not being replaced', () => {
    const unlinked = { isLinkUp: false };
    expect(standing(unlinked).kind).toBe('serving');
    expect(standing(unlinked, { hasMasterOutlivedLink: true }).kind).toBe('out');
    expect(standing(unlinked, { hasMasterOutlivedLink: true, isFailingOver: true }).kind).toBe(
      'serving',
    );
  });

  it('serves on through its own promotion, up to where it left the old stream', () => {
    const promoted = { id: 'next', offset: 900, formerId: 'current', divergedAt: 400 };
    expect(standing(promoted, { isFailingOver: true }, 'master')).toEqual({
      kind: 'serving',
      offset: 400,
    });
    expect(standing(promoted, {}, 'master').kind).toBe('out');
  });
});

describe('the lag limit', () => {
  const trail = new MasterTrail({ maxLagMs: 1000 });
  for (const at of [1000, 2000, 3000]) trail.add(at, at / 10);

  it('is the offset that the master had reads.maxLagMs before the report', () => {
    expect([1999, 2000, 2999, 3000].map((at) => trail.lagLimitAt(at))).toEqual([0, 100, 100, 200]);
  });

  it('stops rising when the master stops answering', () => {
    expect(trail.lagLimitAt(60_000)).toBe(200);
  });
});
