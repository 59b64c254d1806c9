// Tests which replicas must have a moved key before a reshard may go on.

import { describe, expect, it } from 'vitest';
import { countFollowers, missingSuccessors } from '../../src/migration/replica-safety.js';
import type { Replication, NodeState } from '../../src/shard/link/node-state.js';

const master: Replication = {
  id: 'stream',
  offset: 100,
  formerId: '',
  divergedAt: -2,
  backlog: null,
  isLinkUp: false,
  isSyncing: false,
  priority: 100,
};

function replica(changes: Partial<Replication> = {}): NodeState {
  return { role: 'replica', replication: { ...master, isLinkUp: true, ...changes } };
}

const copying = replica({ isLinkUp: false, isSyncing: true });
const successor = { id: 'next', formerId: 'stream' };

describe('the number of replicas that must confirm a moved key', () => {
  it.each<[string, number, (NodeState | null)[], number]>([
    ['nobody without replicas', 0, [], 0],
    ['each replica that follows', 2, [replica(), replica()], 2],
    ['a replica that is cut off, since it may be promoted', 0, [replica({ isLinkUp: false })], 1],
    ['a silent replica that is still connected', 2, [replica(), null], 2],
    ['no silent replica that has gone', 1, [replica(), null], 1],
    ['no replica that is still copying', 1, [copying], 0],
    ['no silent replica whose link is a copying one', 1, [copying, null], 0],
    ['no replica with other data', 0, [replica({ id: 'other', isLinkUp: false })], 0],
    ['no former master', 0, [{ ...replica({ id: 'earlier' }), role: 'master' }], 0],
    ['no connected replica that Sentinel does not list', 3, [replica()], 1],
  ])('counts %s', (_, connected, reports, followers) => {
    expect(countFollowers(master, connected, reports)).toBe(followers);
  });

  it('is unknown once a replica has been promoted', () => {
    const promoted: NodeState = { ...replica(successor), role: 'master' };
    expect(countFollowers(master, 1, [replica(), promoted])).toBeNull();
  });

  it('is unknown once a replica follows a new master', () => {
    expect(countFollowers(master, 0, [null, replica(successor)])).toBeNull();
  });
});

describe('a replica that a move must not go on without', () => {
  const other = replica({ id: 'other', isLinkUp: false });

  it.each<[string, [number, NodeState | null][], string[]]>([
    ['is none when all follow', [[100, replica()]], []],
    ['is the only one, when it is down', [[100, null]], ['0']],
    ['is the only one, while it copies', [[100, copying]], ['0']],
    [
      'is one with other data and a better priority',
      [
        [10, other],
        [100, replica()],
      ],
      ['0'],
    ],
    [
      'is none that is down beside an equal',
      [
        [100, null],
        [100, replica()],
      ],
      [],
    ],
    ['is none that is never promoted', [[0, null]], []],
    [
      'is one beside a connected replica that is never promoted',
      [
        [0, replica()],
        [100, null],
      ],
      ['1'],
    ],
  ])('%s', (_, entries, missing) => {
    const replicas = entries.map(([priority, nodeState], n) => ({
      name: `${n}`,
      priority,
      nodeState,
    }));
    expect(missingSuccessors(master, replicas).map(({ name }) => name)).toEqual(missing);
  });
});
