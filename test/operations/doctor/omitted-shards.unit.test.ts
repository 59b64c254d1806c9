// Telling from sampled keys whether a master is a shard that the config leaves out.

import { describe, expect, it } from 'vitest';
import { findOmitted } from '../../../src/operations/doctor/omitted-shards.js';
import {
  PLACEMENT_NAMES,
  type PlacementName,
  type PlacementOptions,
} from '../../../src/placement/placement.js';
import { keysLike, spread } from './sample-keys.js';

function layoutOf(placement: PlacementName, names: string[]): PlacementOptions {
  return { placement, hashTags: true, shards: names.map((name) => ({ name, weight: 1 })) };
}

describe.each(PLACEMENT_NAMES)('sampled keys, under %s', (placement) => {
  const names = ['s0', 's1', 's2', 's3', 's4'];
  const whole = layoutOf(placement, names);
  const samples = spread(whole);
  const stranger = { name: 'sessions', keys: keysLike('session', 500) };

  it.each([['s4'], ['s1'], ['s1', 's3']])('show that %s was left out', (...missing) => {
    const kept = names.filter((name) => !missing.includes(name));
    const keysOf = (name: string) => samples[names.indexOf(name)]!;
    const masters = [...missing.map((name) => ({ name, keys: keysOf(name) })), stranger];
    expect([...findOmitted(layoutOf(placement, kept), kept.map(keysOf), masters).keys()]).toEqual(
      missing,
    );
  });

  it('show a shard that had another weight', () => {
    const old = spread({ ...whole, shards: [...whole.shards, { name: 's5', weight: 3 }] });
    expect(findOmitted(whole, old.slice(0, 5), [{ name: 's5', keys: old[5]! }]).size).toBe(1);
  });

  it('do not claim another fleet, a few keys, or the keys of one hash tag', () => {
    const others = ['t0', 't1', 't2', 't3', 't4', 't5'];
    const fleet = spread(layoutOf(placement, others), keysLike('cart'));
    const masters = others.map((name, n) => ({ name, keys: fleet[n]! }));
    expect(findOmitted(whole, samples, masters).size).toBe(0);
    const lucky = spread(layoutOf(placement, [...names, 's5']))[5]!;
    for (const keys of [lucky.slice(0, 2), keysLike(`{${String(lucky[0])}}`)]) {
      expect(findOmitted(whole, samples, [{ name: 's5', keys }]).size).toBe(0);
    }
  });
});
