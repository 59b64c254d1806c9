// Tests how several sentinels' views of a shard become one snapshot.

import { describe, expect, it } from 'vitest';
import type { Address } from '../../../src/io/address.js';
import { snapshot } from '../../../src/topology/sentinel/merge-views.js';
import type { Failover } from '../../../src/topology/sentinel/merge-views.js';
import type { SentinelView } from '../../../src/topology/sentinel/view.js';

const A = { host: 'node-a', port: 6379 };
const B = { host: 'node-b', port: 6379 };
const C = { host: 'node-c', port: 6379 };

const healthy = (address: Address) => ({ address, isDown: false });
const down = (address: Address) => ({ address, isDown: true });

function view(epoch: number, master: Address, rest: Partial<SentinelView> = {}): SentinelView {
  return { epoch, master, isMasterDown: false, replicas: [], failover: null, ...rest };
}

describe('a snapshot', () => {
  const masterAtEpoch = { epoch: 2, master: A };
  const snapshotOf = (views: SentinelView[], failovers: Failover[] = []) =>
    snapshot(masterAtEpoch, views, failovers, undefined);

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
    expect(snapshot(masterAtEpoch, [], [], before)).toEqual(before);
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
