// Tests the rules for whether a replica may serve reads, and for measuring its lag.

import { describe, expect, it } from 'vitest';
import type { Replication, Role } from '../../src/shard/link/node-state.js';
import {
  MasterOffsetHistory,
  eligibilityOf,
  type ReplicaFacts,
} from '../../src/shard/replicas/read-eligibility.js';
import { replication } from './sample-replication.js';

function eligibility(
  state: Partial<Replication>,
  facts: Partial<ReplicaFacts> = {},
  role: Role = 'replica',
) {
  return eligibilityOf(
    { kind: 'up', askedAt: 0, nodeState: { role, replication: replication(state) } },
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
    expect(eligibility({ offset: 500 }, { lagLimit: 500 })).toEqual({
      kind: 'serving',
      offset: 500,
    });
    expect(eligibility({ offset: 499 }, { lagLimit: 500 }).kind).toBe('out');
  });

  it('is out when flagged down, syncing, or following another stream', () => {
    expect(eligibility({}, { isFlaggedDown: true }).kind).toBe('out');
    expect(eligibility({ isSyncing: true }).kind).toBe('out');
    expect(eligibility({ id: 'other', offset: 9000 }).kind).toBe('out');
  });

  it('is out without its link only if the master lives on, and is not being replaced', () => {
    const unlinked = { isLinkUp: false };
    expect(eligibility(unlinked).kind).toBe('serving');
    expect(eligibility(unlinked, { hasMasterOutlivedLink: true }).kind).toBe('out');
    expect(eligibility(unlinked, { hasMasterOutlivedLink: true, isFailingOver: true }).kind).toBe(
      'serving',
    );
  });

  it('serves on through its own promotion, up to where it left the old stream', () => {
    const promoted = { id: 'next', offset: 900, formerId: 'current', divergedAt: 400 };
    expect(eligibility(promoted, { isFailingOver: true }, 'master')).toEqual({
      kind: 'serving',
      offset: 400,
    });
    expect(eligibility(promoted, {}, 'master').kind).toBe('out');
  });
});

describe('the lag limit', () => {
  const masterOffsets = new MasterOffsetHistory({ maxLagMs: 1000 });
  for (const at of [1000, 2000, 3000]) masterOffsets.add(at, at / 10);

  it('is the offset that the master had reads.maxLagMs before the report', () => {
    expect([1999, 2000, 2999, 3000].map((at) => masterOffsets.lagLimitAt(at))).toEqual([
      0, 100, 100, 200,
    ]);
  });

  it('stops rising when the master stops answering', () => {
    expect(masterOffsets.lagLimitAt(60_000)).toBe(200);
  });
});
