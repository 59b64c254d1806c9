// Plants each kind of fault in a small history, and expects the audit to find that one alone.

import { describe, expect, it } from 'vitest';
import { audit } from './audit.js';
import type { Check, History, Write } from './writer-history.js';

function write(token: string, result: Write['result']): Write {
  return { kind: 'write', key: 'log', token, result };
}

function check(seen: string | null): Check {
  return { kind: 'check', key: 'log', seen };
}

/** Counts the findings of each kind that has any. */
function found(list: string[], ...histories: History[]) {
  const findings = Object.entries(audit(histories, new Map([['log', list]])));
  return Object.fromEntries(
    findings.filter(([, each]) => each.length > 0).map(([kind, each]) => [kind, each.length]),
  );
}

describe('the audit', () => {
  it('finds nothing in interleaved writers that were told the truth', () => {
    const first = [check(null), write('a', 1), check('x'), write('b', 3), check('b')];
    expect(found(['a', 'x', 'b'], first, [write('x', 2), write('y', 'MASTERDOWN')])).toEqual({});
  });

  it('catches a doubled write', () => {
    expect(found(['a', 'a', 'b'], [write('a', 2), write('b', 3)])).toEqual({ doubled: 1 });
  });

  it('catches a lost write', () => {
    expect(found(['b'], [write('a', 1), write('b', 1)])).toEqual({ lost: 1 });
  });

  it('catches a reordered write', () => {
    expect(found(['b', 'a'], [write('a', 2), write('b', 1)])).toEqual({ reordered: 1 });
  });

  it('catches a write that ran after MASTERDOWN', () => {
    expect(found(['a'], [write('a', 'MASTERDOWN')])).toEqual({ ranRefused: 1 });
  });

  it("catches a reply that is not the write's own", () => {
    expect(found(['a'], [write('a', 7)])).toEqual({ wrongReplies: 1 });
  });

  it('lets a write in doubt run once or not at all, but not twice', () => {
    const history = [write('a', 'INDOUBT')];
    expect(found([], history)).toEqual({});
    expect(found(['a'], history)).toEqual({});
    expect(found(['a', 'a'], history)).toEqual({ doubled: 1 });
  });

  it('catches a read that misses an acknowledged write', () => {
    const history = [write('a', 2), write('b', 3), check('a'), check('x'), check(null)];
    expect(found(['x', 'a', 'b'], history, [write('x', 1)])).toEqual({ stale: 3 });
  });

  it('catches a read that sees a later write', () => {
    expect(found(['a'], [check('a'), write('a', 1)])).toEqual({ stale: 1 });
  });

  it('excuses a read that misses only a lost write', () => {
    expect(found(['a'], [write('a', 1), write('b', 2), check('a')])).toEqual({ lost: 1 });
  });
});
