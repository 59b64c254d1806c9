// Tests the rule for moving to a new master before Sentinel announces it.

import { describe, expect, it } from 'vitest';
import { withEarlyPromotion, type NodeStatus } from '../../src/shard/early-promotion.js';
import type { ShardTopology } from '../../src/topology/topology.js';

const OLD = { host: 'old', port: 6379 };
const NEXT = { host: 'next', port: 6379 };
const OTHER = { host: 'other', port: 6379 };

const ANNOUNCED: ShardTopology = {
  kind: 'failing-over',
  master: OLD,
  successor: NEXT,
  replicas: [NEXT, OTHER].map((address) => ({ address, isDown: false })),
};
const HANDED_OVER: ShardTopology = {
  kind: 'up',
  master: NEXT,
  replicas: [OLD, OTHER].map((address) => ({ address, isDown: false })),
};

function given(roles: Record<string, NodeStatus>, current = ANNOUNCED): ShardTopology {
  return withEarlyPromotion(ANNOUNCED, current, ({ host }) => roles[host] ?? null);
}

describe('a shard moves ahead of Sentinel', () => {
  it('once the successor is master and the old master has stepped down', () => {
    expect(given({ old: 'replica', next: 'master' })).toEqual(HANDED_OVER);
  });

  it('once its only replica is master and the old master does not answer', () => {
    const alone = { ...ANNOUNCED, replicas: [{ address: NEXT, isDown: false }] };
    const once = (next: NodeStatus) =>
      withEarlyPromotion(alone, alone, ({ host }) => (host === 'old' ? 'away' : next));
    expect(once('master')).toMatchObject({ kind: 'up', master: NEXT });
    expect(once('replica')).toBe(alone);
  });

  it('but not while another replica could yet be promoted in its place', () => {
    expect(given({ old: 'away', next: 'master' })).toBe(ANNOUNCED);
  });

  it('but not while the old master may still be one', () => {
    expect(given({ old: 'master', next: 'master' })).toBe(ANNOUNCED);
    expect(given({ next: 'master' })).toBe(ANNOUNCED);
  });

  it('but not to a master that Sentinel did not choose', () => {
    expect(given({ old: 'replica', next: 'replica', other: 'master' })).toBe(ANNOUNCED);
  });

  it('and does not move back when its probes lose sight of the nodes', () => {
    expect(given({}, HANDED_OVER)).toEqual(HANDED_OVER);
  });
});
