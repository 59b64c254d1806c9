// A healthy shard's master is probed only when something needs its offset.

import { expect, it, vi } from 'vitest';
import { ProbeSchedule } from '../../src/shard/probe-schedule.js';

const NOW = 10_000;

it.each([
  ['a recent proof', { ageMs: 600 }, false],
  ['a proof that is running out', { ageMs: 700 }, true],
  ['a short reads.maxLagMs, in time to find it silent', { ageMs: 300, maxLagMs: 600 }, true],
  ['a replica that lags', { ageMs: 100, lagMs: 50 }, true],
  ['reads that wait for its offset', { ageMs: 100, isOffsetAwaited: true }, true],
  ['a replica that does not serve', { ageMs: 900, servesUpTo: -1 }, false],
])('decides for %s', (_, facts, isProbed) => {
  const { ageMs, maxLagMs = 1000, lagMs = 0, servesUpTo = 1, isOffsetAwaited = false } = facts;
  const master = { askedAt: NOW - ageMs, probeSoon: vi.fn() };
  const replica = {
    servesUpTo,
    currentAt: master.askedAt,
    lag: { ms: lagMs },
    probe: { probeSoon() {} },
  };
  const context = { runtime: { now: () => NOW }, options: { reads: { maxLagMs } } };
  new ProbeSchedule(context, { master }).keepFresh([replica], isOffsetAwaited);
  expect(master.probeSoon.mock.calls.length > 0).toBe(isProbed);
});
