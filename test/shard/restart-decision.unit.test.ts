// Tests whether a restarted master is accepted or replaced, given what it and its replicas hold.

import { describe, expect, it } from 'vitest';
import { decideOnRestart, type NodeContents } from '../../src/shard/master/restart-decision.js';
import { replication } from './sample-replication.js';

describe('a master that has restarted', () => {
  function node(
    role: NodeContents['role'],
    keys: number,
    state = {},
    hasAof = false,
  ): NodeContents {
    return {
      role,
      keys,
      lastingKeys: keys,
      hasAof,
      uptimeSeconds: 1,
      replication: replication(state),
    };
  }
  const replica = node('replica', 10, { id: 'old', offset: 500 });
  const fromSnapshot = (divergedAt: number) => node('master', 8, { formerId: 'old', divergedAt });

  it.each([
    ['empty', node('master', 0), [replica], 'promote'],
    ['from an old snapshot', fromSnapshot(499), [replica], 'promote'],
    ['from a snapshot that has everything', fromSnapshot(500), [replica], 'accept'],
    ['from its AOF', node('master', 10, {}, true), [replica], 'accept'],
    ['from an AOF that lacks keys', node('master', 9, {}, true), [replica], 'promote'],
    ['and has been copied already', node('master', 0), [node('replica', 0)], 'accept'],
    [
      'with a replica that is never promoted',
      node('master', 0),
      [node('replica', 10, { id: 'old', priority: 0 })],
      'accept',
    ],
    ['with a replica that does not answer', node('master', 0), [null], 'wait'],
    [
      'and has been replaced already',
      node('master', 0),
      [replica, node('master', 10, { formerId: 'old' })],
      'wait',
    ],
  ])('%s', (_, master, replicas, decision) => {
    expect(decideOnRestart(master, replicas, 'old')).toBe(decision);
  });

  it('is not suspected because of a replica that lost its link long after the master started', () => {
    const master = { ...node('master', 8), uptimeSeconds: 30 };
    const ahead = node('replica', 10, { id: 'old', linkDownSeconds: 3 });
    expect(decideOnRestart(master, [ahead], null)).toBe('accept');
  });
});
