// Tests the histogram, the error tally, the key sampler and a replica's lag, without a socket.

import { afterEach, describe, expect, it, vi } from 'vitest';
import { commandTableOf } from '../../src/commands/pipeline/route-choice.js';
import { KeySampler } from '../../src/commands/services/key-sampler.js';
import { BUNDLED_ENTRIES } from '../../src/commands/spec/bundled-commands.js';
import type { Router } from '../../src/fleet/router.js';
import { command } from '../../src/resp/encode.js';
import { argsOf } from '../../src/resp/request-scanner.js';
import { MasterOffsetHistory } from '../../src/shard/replicas/read-eligibility.js';
import { clock, microsSince, setClock } from '../../src/stats/clock.js';
import { ErrorTally } from '../../src/stats/error-tally.js';
import { BUCKET_BOUNDS_MICROS, Histogram, quantileOf } from '../../src/stats/histogram.js';
import { TopKeys } from '../../src/stats/top-keys.js';

afterEach(() => void vi.restoreAllMocks());

function histogramOf(...micros: number[]): Histogram {
  const histogram = new Histogram();
  for (const it of micros) histogram.add(it);
  return histogram;
}

describe('a histogram', () => {
  it('starts the next bucket at each bound', () => {
    const bucketOf = (micros: number) => histogramOf(micros).counts.indexOf(1);
    expect(bucketOf(0)).toBe(0);
    for (const [n, bound] of BUCKET_BOUNDS_MICROS.entries())
      expect([bound - 1, bound].map(bucketOf)).toEqual([n, n + 1]);
    expect(bucketOf(2 ** 32 - 1)).toBe(BUCKET_BOUNDS_MICROS.length);
  });

  it('keeps the exact sum', () => {
    expect(histogramOf(1, 100, 4e9).sumMicros).toBe(4_000_000_101);
  });

  it('estimates a quantile within its bucket', () => {
    const { counts } = histogramOf(100, 100, 100, 5000);
    expect([0.375, 0.75, 0.875, 1].map((it) => quantileOf(counts, it))).toEqual([
      96, 128, 6144, 8192,
    ]);
    expect(quantileOf(histogramOf(1e9).counts, 0.5)).toBe(BUCKET_BOUNDS_MICROS.at(-1));
    expect(quantileOf(histogramOf().counts, 0.5)).toBeNull();
  });
});

it('measures a time across the wrap of the clock', () => {
  const now = vi.spyOn(performance, 'now').mockReturnValue(1_073_741);
  setClock();
  const start = clock.micros;
  now.mockReturnValue(1_073_743);
  setClock();
  expect(clock.micros).toBeLessThan(start);
  expect(microsSince(start)).toBe(2000);
});

it('tells apart only whole, known error codes', () => {
  const tally = new ErrorTally();
  for (const reply of ['-ERR no', '-ERR', '-NOREPLICAS x', '-NOREPLICASXYZ x', '-err no', '-']) {
    const bytes = Buffer.from(`+OK\r\n${reply}\r\n`);
    tally.add(bytes, 5, bytes.length);
  }
  expect(Object.fromEntries(tally.byCode)).toEqual({
    MASTERDOWN: 0,
    INDOUBT: 0,
    ERR: 2,
    NOREPLICAS: 1,
    other: 3,
  });
  expect(tally.total).toBe(6);
});

it('keeps a heavy key through a flood of light ones, in bounded room', () => {
  const keys = new TopKeys<null>(8);
  keys.note('heavy', null, () => 5);
  for (let n = 0; n < 1000; n++) keys.note(`light:${n}`, null, () => 1);
  expect(keys.top(1)).toMatchObject([{ key: 'heavy', weight: 5 }]);
  expect(keys.top(Infinity).length).toBeLessThanOrEqual(8);
});

describe('the sampler', () => {
  const { commands } = commandTableOf(BUNDLED_ENTRIES, { allow: [], deny: [] });
  const named = new Map(commands.map((it) => [it.entry.name, it]));
  const router = { shardOfArgument: () => ({ context: { name: 'only' } }) } as unknown as Router;

  function start(rate: number | null) {
    const sampler = new KeySampler();
    sampler.onSecond(rate);
    /** Offers a request to the sampler as the hot path does, and returns whether it was sampled. */
    function send(...words: string[]): boolean {
      const frame = command(words);
      const isPicked = --sampler.countdown <= 0 || frame.length >= sampler.bigFrom;
      if (isPicked) sampler.noteRequest(named.get(words[0]!)!, argsOf(frame), router);
      return isPicked;
    }
    return { sampler, send };
  }

  it('finds the rate of a hot key in a load that repeats itself', () => {
    const { sampler, send } = start(2000);
    for (let second = 0; second < 40; second++) {
      if (second > 0) sampler.onSecond(2000);
      for (let n = 0; n < 2000; n++) send('get', n % 2 === 0 ? 'hot' : `cold:${n}`);
    }
    const [hottest] = sampler.hotKeys(1);
    expect(hottest).toMatchObject({ key: 'hot', command: 'get', shard: 'only' });
    expect(Math.abs(hottest!.amount - 1000)).toBeLessThan(200);
  });

  it('takes few samples of a burst that follows a quiet period', () => {
    const { send } = start(0);
    const picks = Array.from({ length: 50_000 }, () => send('get', 'key'));
    expect(picks.filter(Boolean).length).toBeLessThan(1100);
  });

  it('forgets a key that is no longer used, and a big value after ten minutes', () => {
    const { sampler, send } = start(0);
    send('set', 'key', 'x'.repeat(9000));
    for (let second = 0; second < 10; second++) sampler.onSecond(0);
    expect(sampler.hotKeys(9)).toEqual([]);
    expect(sampler.bigValues(9)).toHaveLength(1);
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 600_000);
    sampler.onSecond(0);
    expect(sampler.bigValues(9)).toEqual([]);
  });

  it('lists the big values of single keys, the largest first, with long names cut', () => {
    const { sampler, send } = start(0);
    send('set', 'small', 'x'.repeat(100));
    send('set', 'big', 'x'.repeat(9000));
    send('set', 'k'.repeat(500), 'x'.repeat(20_000));
    send('mset', 'a', 'x'.repeat(30_000), 'b', '');
    send('publish', 'channel', 'x'.repeat(30_000));
    expect(sampler.bigValues(9).map(({ key }) => key)).toEqual(['k'.repeat(160), 'big']);
  });

  it('looks at nothing while it is off, and forgets what it had', () => {
    const { sampler, send } = start(0);
    send('set', 'key', 'x'.repeat(9000));
    sampler.onSecond(null);
    expect(send('set', 'key', 'x'.repeat(9000))).toBe(false);
    expect([...sampler.hotKeys(9), ...sampler.bigValues(9)]).toEqual([]);
  });
});

describe("a replica's lag", () => {
  function trailOf(...samples: [at: number, offset: number][]) {
    const masterOffsets = new MasterOffsetHistory({ maxLagMs: 1000 });
    for (const sample of samples) masterOffsets.add(...sample);
    return masterOffsets;
  }

  it('is zero behind an idle master, however old its last write', () => {
    expect(trailOf([0, 50], [4000, 50]).lagOf(50, 4100, null)).toMatchObject({ bytes: 0, ms: 0 });
  });

  it('runs from when the master first had something that the replica lacks', () => {
    expect(trailOf([0, 10], [100, 20], [200, 70]).lagOf(10, 250, null)).toEqual({
      bytes: 60,
      ms: 150,
      since: 100,
    });
  });

  it("leaves out what the master took after the replica's report", () => {
    expect(trailOf([0, 10], [300, 99]).lagOf(10, 250, null)).toMatchObject({ bytes: 0, ms: 0 });
  });

  it('goes on growing past the samples that are kept', () => {
    const masterOffsets = trailOf([0, 10]);
    let lag = null;
    for (let at = 1000; at <= 60_000; at += 1000) {
      masterOffsets.add(at, at);
      lag = masterOffsets.lagOf(10, at, lag);
    }
    expect(lag).toEqual({ bytes: 59_990, ms: 59_000, since: 1000 });
  });
});
