// What doctor says of masters that the sentinels monitor and the config leaves out.

import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { layoutConfigOf, formatRecord } from '../../../src/layout/record.js';
import { diagnose } from '../../../src/operations/doctor/doctor.js';
import { findOmitted } from '../../../src/operations/doctor/omitted-shards.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import {
  createPlacement,
  PLACEMENT_NAMES,
  type PlacementName,
  type PlacementOptions,
} from '../../../src/placement/placement.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { configFor } from '../../support/proxy.js';
import { nameOf } from '../../support/proxy-view.js';

const keysLike = (prefix: string, length = 2000) =>
  Array.from({ length }, (_, n) => Buffer.from(`${prefix}:${n * 7919}:profile`));

function layoutOf(placement: PlacementName, names: string[]): PlacementOptions {
  return { placement, hashTags: true, shards: names.map((name) => ({ name, weight: 1 })) };
}

function spread(layout: PlacementOptions, keys = keysLike('user')): Buffer[][] {
  const { shardOf } = createPlacement(layout);
  return layout.shards.map((_, n) => keys.filter((key) => shardOf(key, 0, key.length) === n));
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

describe('doctor, on a config that leaves a shard out', () => {
  let fleet: Fleet;
  beforeAll(async () => {
    fleet = await startFleet({ shards: 3, replicas: 1, sentinels: 3, downAfterMs: 60_000 });
  });
  afterAll(() => fleet.stop());
  const master = (n: number) => fleet.shards[n]!.nodes[0]!;
  beforeEach(() => Promise.all([0, 1, 2].map((n) => master(n).call('FLUSHALL'))));
  const store = (n: number, keys: Buffer[]) =>
    master(n).call('MSET', ...keys.flatMap((it) => [it, 1]));
  const settingsOf = (...more: string[]) =>
    parseSettings({ ...configFor(fleet), shards: ['shard-0', 'shard-1', ...more] });

  async function verdict(...more: string[]) {
    const { ok, findings } = await diagnose(settingsOf(...more));
    const found = findings.filter(({ code }) => /^(omitted|unused)-/.test(code));
    return { ok, said: found.map(({ code, message }) => `${code}: ${message}`).join('\n') };
  }
  const noted = (text: string) => ({
    ok: true,
    said: expect.stringMatching(`^unused-master: .*shard-2.*${text}`),
  });
  const FAILED = { ok: false, said: expect.stringMatching(/^omitted-shard: .*shard-2/) };

  it('fails when its keys fit, and is silent once it is listed', async () => {
    await Promise.all(spread(settingsOf('shard-2')).map((keys, n) => store(n, keys)));
    expect(await verdict()).toEqual(FAILED);
    expect(await verdict('shard-2')).toEqual({ ok: true, said: '' });
    expect(await verdict(`shard-2=${nameOf(master(2))}`)).toEqual({ ok: true, said: '' });
  });

  it("notes one that is empty, or another application's", async () => {
    expect(await verdict()).toEqual(noted('it is empty'));
    await store(2, keysLike('session'));
    expect(await verdict()).toEqual(noted('another application'));
  });

  it("notes one that holds only the record, and fails on keys beside this fleet's", async () => {
    const layout = layoutConfigOf(settingsOf());
    const record = (id: string) =>
      formatRecord({ fleet: id, epoch: 2, layout, move: null, retired: [] });
    await Promise.all([0, 1, 2].map((n) => master(n).call('SET', RECORD_KEY, record('ours'))));
    expect(await verdict()).toEqual(noted('only a layout record'));
    await store(2, keysLike('late', 1));
    expect(await verdict()).toEqual(FAILED);
    await master(2).call('SET', RECORD_KEY, record('theirs'));
    expect(await verdict()).toEqual(noted('another fleet'));
  });

  it('notes one that it may not read', async () => {
    await master(2).call('ACL', 'SETUSER', 'default', '-scan');
    const outcome = await verdict();
    await master(2).call('ACL', 'SETUSER', 'default', '+scan');
    expect(outcome).toEqual(noted('could not be sampled'));
  });
});
