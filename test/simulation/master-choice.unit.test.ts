// Whatever a running proxy has heard, and in whatever order, it ends up with the master that a new
// proxy would choose.

import { afterEach, describe, expect, it, vi } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import {
  MasterChoice,
  SETTLE_MS,
  type Decision,
} from '../../src/topology/sentinel/master-choice.js';
import * as vote from '../../src/topology/sentinel/vote.js';
import { SENTINEL_EVENTS, SentinelWorld, type SentinelEvent } from './sentinels.js';

const SEEDS = 4000 * Number(process.env.SIMULATION_SCALE ?? 1);

const nameIn = (decision: Decision) =>
  'masterAtEpoch' in decision ? formatAddress(decision.masterAtEpoch.master) : decision.kind;

/** Models a proxy that hears from the sentinels one at a time. */
function runningProxy(world: SentinelWorld, pick: (below: number) => number) {
  const choice = new MasterChoice();
  const heard = new Map<string, vote.Voter>();
  let now = 0;
  const decide = (ms: number) => {
    const masterState = world.deadNodes.has(choice.current?.master) ? 'gone' : 'master';
    const facts = { now: (now += ms), configured: world.configured.length, masterState };
    return choice.decide(vote.countVotes([...heard.values()]), facts);
  };
  /** Hears from `count` of the addresses in a random order. Some of them may not answer. */
  const hear = (count = Infinity) => {
    const current = new Map(world.voters().map((it) => [it.address.host, it]));
    const hosts = [...new Set([...heard.keys(), ...current.keys()])];
    while (hosts.length > 0 && count-- > 0) {
      const [host] = hosts.splice(pick(hosts.length), 1);
      if (current.has(host)) heard.set(host, current.get(host));
      else heard.delete(host);
      decide(pick(10) === 0 ? pick(2 * SETTLE_MS) : 1);
    }
  };
  return { decide, hear };
}

function runSchedule(seed: number, events: readonly SentinelEvent[]) {
  let state = seed;
  const pick = (below: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
  const world = new SentinelWorld([3, 3, 4, 5][pick(4)], pick);
  const proxy = runningProxy(world, pick);
  proxy.hear();
  const past = Array.from({ length: 1 + pick(8) }, () => events[pick(events.length)]);
  for (const event of past) {
    world.happen(event);
    proxy.hear(pick(6));
  }
  world.gossip();
  proxy.hear();
  const atOnce = proxy.decide(0);
  const running = proxy.decide(SETTLE_MS);
  const count = vote.countVotes(world.voters());
  const configured = world.configured.length;
  const fresh = new MasterChoice().decide(count, { now: 0, configured, masterState: 'unasked' });
  const hasMajority = 2 * (count.leaders[0]?.configured ?? 0) > configured;
  const story = `seed ${seed}: ${past.join(', ')}`;
  return { world, atOnce, running, fresh, hasMajority, story };
}

/**
 * Finds the first schedule in which a running proxy wrongly ends up with another master than a new
 * one.
 */
function firstSplit(seeds: number) {
  for (let seed = 1; seed <= seeds; seed++) {
    const { running, fresh, hasMajority, story } = runSchedule(seed, SENTINEL_EVENTS);
    // When only a minority names the master, or no sentinel answers, the proxy may hold or stay,
    // but must give a reason.
    const isExcused = fresh.kind === 'none' || (!hasMajority && 'reason' in running);
    if (nameIn(running) !== nameIn(fresh) && !isExcused) return story;
  }
  return null;
}

describe('a running proxy', () => {
  afterEach(() => vi.restoreAllMocks());

  it('follows the master that a new proxy would choose, or says why not while only a minority names it', () => {
    expect(firstSplit(SEEDS)).toBeNull();
  });

  it('follows failovers without a wait', () => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const { atOnce, fresh, hasMajority, story } = runSchedule(seed, [
        'failover',
        'gossip',
        'reschedule',
      ]);
      if (hasMajority) expect(nameIn(atOnce), story).toBe(nameIn(fresh));
    }
  });

  it("never takes another fleet's master while most configured sentinels are its own", () => {
    const events: SentinelEvent[] = ['failover', 'gossip', 'addressReused', 'killMaster'];
    let met = 0;
    for (let seed = 1; seed <= SEEDS; seed++) {
      const { world, running, story } = runSchedule(seed, events);
      const own = world
        .voters()
        .filter((it) => it.isConfigured && !world.foreignNodes.has(it.view.master));
      if (2 * own.length <= world.configured.length || world.foreignNodes.size === 0) continue;
      met++;
      expect(running.kind, story).toBe('follow');
      expect(world.foreignNodes.has(running.masterAtEpoch.master), story).toBe(false);
    }
    expect(met).toBeGreaterThan(SEEDS / 10);
  });

  it('fails the simulation if a planted bug makes it keep to the highest epoch that it has seen', () => {
    vi.spyOn(MasterChoice.prototype, 'decide').mockImplementation(function ({ sides }) {
      const [best] = sides.toSorted((a, b) => b.epoch - a.epoch);
      if (best && best.epoch > (this.current?.epoch ?? -1)) this.current = best;
      return this.current ? { kind: 'follow', masterAtEpoch: this.current } : { kind: 'none' };
    });
    expect(firstSplit(SEEDS)).toMatch(/^seed/);
  });
});
