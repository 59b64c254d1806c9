// How several sentinels' views of a shard become one snapshot.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { Address } from '../../src/io/address.js';
import { appoint, dissent, snapshot } from '../../src/topology/sentinel/consensus.js';
import type { Failover } from '../../src/topology/sentinel/consensus.js';
import type { SentinelView } from '../../src/topology/sentinel/view.js';

const A = { host: 'node-a', port: 6379 };
const B = { host: 'node-b', port: 6379 };
const C = { host: 'node-c', port: 6379 };

const healthy = (address: Address) => ({ address, isDown: false });
const down = (address: Address) => ({ address, isDown: true });

function view(epoch: number, master: Address, rest: Partial<SentinelView> = {}): SentinelView {
  return { epoch, master, isMasterDown: false, replicas: [], failover: null, ...rest };
}

describe('choosing the master', () => {
  it('names none until a sentinel has answered', () => {
    expect(appoint(null, [])).toBeNull();
  });

  it('prefers one sentinel at a higher epoch to a majority at a lower one', () => {
    expect(appoint(null, [view(1, A), view(2, B), view(1, A)])).toEqual({ epoch: 2, master: B });
  });

  it('sides with the majority within one epoch', () => {
    expect(appoint(null, [view(0, A), view(0, B), view(0, B)])).toEqual({ epoch: 0, master: B });
  });

  it.each([
    ['no sentinel answers', []],
    ['only stale sentinels answer', [view(1, A), view(1, A)]],
    ['a sentinel names another in the same epoch', [view(2, A)]],
  ])('keeps its master when %s', (_, views) => {
    expect(appoint({ epoch: 2, master: B }, views)).toEqual({ epoch: 2, master: B });
  });

  it('returns to a former master that a newer epoch names', () => {
    expect(appoint({ epoch: 2, master: B }, [view(3, A)])).toEqual({ epoch: 3, master: A });
  });

  it('follows the highest epoch it has ever seen, in whatever order views arrive', () => {
    const masterAt = (epoch: number) => ({ host: 'node', port: 7000 + epoch });
    const rounds = fc.array(fc.array(fc.nat(9), { minLength: 1 }), { minLength: 1 });
    const property = fc.property(rounds, (epochs) => {
      const views = epochs.map((round) => round.map((epoch) => view(epoch, masterAt(epoch))));
      const epoch = Math.max(...epochs.flat());
      expect(views.reduce(appoint, null)).toEqual({ epoch, master: masterAt(epoch) });
    });
    fc.assert(property, { seed: 26379 });
  });
});

describe('sentinels that have been set up anew', () => {
  const current = { epoch: 5, master: B };

  it('are heard once they are a majority of all sentinels', () => {
    expect(dissent(current, [view(0, A), view(0, A)], 3)).toEqual({ epoch: 0, master: A });
  });

  it.each([
    ['none answers', [], 3],
    ['the only one that answers is a minority', [view(0, A)], 3],
    ['they are exactly half', [view(0, A), view(0, A)], 4],
    ['they disagree among themselves', [view(0, A), view(0, C)], 3],
    ['one sentinel still backs the master', [view(0, A), view(0, A), view(5, B)], 3],
  ])('are not heard when %s', (_, views, sentinelCount) => {
    expect(dissent(current, views, sentinelCount)).toBeNull();
  });
});

describe('a snapshot', () => {
  const appointment = { epoch: 2, master: A };
  const snapshotOf = (views: SentinelView[], failovers: Failover[] = []) =>
    snapshot(appointment, views, failovers, undefined);

  it.each([
    [[true, false, false], 'up'],
    [[true, false], 'up'],
    [[true, true, false], 'down'],
    [[true], 'down'],
  ])('calls the master down only on a majority: %j is %s', (opinions, kind) => {
    const views = opinions.map((isMasterDown) => view(2, A, { isMasterDown }));
    expect(snapshotOf(views).kind).toBe(kind);
  });

  it('takes neither health nor replicas from stale sentinels', () => {
    const stale = view(1, B, { isMasterDown: true, replicas: [healthy(C)] });
    expect(snapshotOf([stale, stale, view(2, A, { replicas: [down(B)] })])).toEqual({
      kind: 'up',
      master: A,
      replicas: [down(B)],
    });
  });

  it('lists each replica once, in a fixed order, and never the master among them', () => {
    const views = [
      view(2, A, { replicas: [healthy(C), healthy(A)] }),
      view(2, A, { replicas: [healthy(C), healthy(B)] }),
    ];
    expect(snapshotOf(views)).toMatchObject({ replicas: [healthy(B), healthy(C)] });
  });

  it.each([
    [[true, false, false], false],
    [[true, false], true],
    [[true, true, false], true],
  ])('calls a replica down when half the sentinels do: %j gives %s', (opinions, isDown) => {
    const views = opinions.map((isDown) => view(2, A, { replicas: [{ address: B, isDown }] }));
    expect(snapshotOf(views)).toMatchObject({ replicas: [{ address: B, isDown }] });
  });

  it('keeps the last known replicas when no sentinel answers', () => {
    const before = snapshotOf([view(2, A, { replicas: [healthy(B), down(C)] })]);
    expect(snapshot(appointment, [], [], before)).toEqual(before);
  });

  it('shows a failover as soon as one sentinel starts an election', () => {
    expect(snapshotOf([view(2, A)], [{ phase: 'electing', epoch: 2 }])).toEqual({
      kind: 'failing-over',
      master: A,
      replicas: [],
    });
  });

  it('names the replica being promoted while another sentinel is still electing', () => {
    const failovers: Failover[] = [
      { phase: 'electing', epoch: 2 },
      { phase: 'promoting', epoch: 2, successor: B },
    ];
    expect(snapshotOf([view(2, A)], failovers)).toMatchObject({
      kind: 'failing-over',
      master: A,
      successor: B,
    });
  });

  it('ignores an election from before the current epoch', () => {
    expect(snapshotOf([view(2, A)], [{ phase: 'electing', epoch: 1 }]).kind).toBe('up');
  });

  it('ends the failover once the promoted replica is the master', () => {
    const promotion: Failover = { phase: 'promoting', epoch: 1, successor: A };
    expect(snapshotOf([view(2, A)], [promotion]).kind).toBe('up');
  });
});
