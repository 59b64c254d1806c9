// Which replica a switchover promotes, and which priorities it changes to get it.

import { describe, expect, it } from 'vitest';
import { planSwitchover, type Candidate } from '../../../src/operations/switchover/plan.js';

const at = (host: string) => ({ host, port: 6379 });

function replica(host: string, changes: Partial<Candidate> = {}): Candidate {
  return { address: at(host), priority: 100, offset: 500, flaw: null, ...changes };
}

describe('without a target, the plan', () => {
  it('takes the lowest priority, whatever the offsets', () => {
    const plan = planSwitchover(
      [replica('a', { offset: 900 }), replica('b', { priority: 10 })],
      null,
    );
    expect(plan).toEqual({ successors: [at('b')], priorityChanges: [] });
  });

  it('waits for all of the equals that Sentinel may pick', () => {
    const plan = planSwitchover([replica('a'), replica('b', { offset: 900 })], null);
    expect(plan).toEqual({ successors: [at('b'), at('a')], priorityChanges: [] });
  });

  it('steers Sentinel away from an unfit replica that it might pick', () => {
    expect(planSwitchover([replica('a', { flaw: 'not in sync' }), replica('b')], null)).toEqual({
      successors: [at('b')],
      priorityChanges: [{ address: at('b'), from: 100, to: 1 }],
    });
  });

  it('does not steer around one that Sentinel would never pick', () => {
    const plan = planSwitchover([replica('a', { priority: 0, flaw: 'down' }), replica('b')], null);
    expect(plan).toEqual({ successors: [at('b')], priorityChanges: [] });
  });

  it('refuses with the flaw of each replica when none is fit', () => {
    const unfit = [replica('a', { flaw: 'down' }), replica('b', { flaw: 'not in sync' })];
    expect(() => planSwitchover(unfit, null)).toThrow('a:6379 (down), b:6379 (not in sync)');
    expect(() => planSwitchover([], null)).toThrow('Sentinel knows none');
  });
});

describe('with a target, the plan', () => {
  it('changes no priority if Sentinel would pick it anyway', () => {
    const plan = planSwitchover([replica('a'), replica('b', { priority: 10 })], at('b'));
    expect(plan).toEqual({ successors: [at('b')], priorityChanges: [] });
  });

  it('puts it first, and moves aside a replica that already is', () => {
    expect(
      planSwitchover([replica('a', { priority: 1 }), replica('b'), replica('c')], at('b')),
    ).toEqual({
      successors: [at('b')],
      priorityChanges: [
        { address: at('b'), from: 100, to: 1 },
        { address: at('a'), from: 1, to: 2 },
      ],
    });
  });

  it('refuses an unfit one, though another is fit', () => {
    expect(() => planSwitchover([replica('a'), replica('b', { flaw: 'down' })], at('b'))).toThrow(
      'b:6379 cannot be promoted: down',
    );
  });
});
