// The shard's promises under thousands of seeded schedules. SIMULATION_SCALE=50 runs many more.

import { afterEach, describe, expect, it, vi } from 'vitest';
import { KeyCounter, Ledger } from '../../src/shard/ledger.js';
import { MasterLink } from '../../src/shard/master/master-link.js';
import { Shard } from '../../src/shard/shard.js';
import { audit, errorCode, lostWrites } from './audit.js';
import { FAULTS, type Fault } from './fleet.js';
import { Node } from './node.js';
import { runSchedule, type Outcome, type Profile } from './schedule.js';

const SCALE = Number(process.env.SIMULATION_SCALE ?? 1);

const ANYTHING: Profile = { faults: Object.keys(FAULTS) as Fault[], maxFaults: 4 };
const PLANNED: Profile = {
  faults: ['plannedFailover', 'switchover', 'calledOff'],
  maxFaults: 2,
  holdMs: 5000,
};

/** The first schedule with findings, named so that it can be run again. */
function firstFailure(
  seeds: number,
  profile: Profile,
  check: (outcome: Outcome) => string[] = () => [],
) {
  for (let seed = 1; seed <= seeds; seed++) {
    const outcome = runSchedule(seed, profile);
    const findings = [...audit(outcome), ...check(outcome)];
    if (findings.length > 0) return `${findings[0]} (seed ${seed}: ${outcome.faults.join(', ')})`;
  }
  return null;
}

const nothingLost = (outcome: Outcome) => lostWrites(outcome).map(({ id }) => `lost: ${id}`);
const noErrors = ({ operations }: Outcome) =>
  operations
    .filter((it) => errorCode(it) !== null)
    .map((it) => `error: ${JSON.stringify(it.replies)}`);

describe('a shard', { timeout: 300_000 * SCALE }, () => {
  it('never doubles, reorders or misreads, and answers each command once, under any faults', () => {
    expect(firstFailure(2000 * SCALE, ANYTHING)).toBeNull();
  });

  it('loses nothing and gives no error in planned failovers', () => {
    const check = (outcome: Outcome) => [...nothingLost(outcome), ...noErrors(outcome)];
    expect(firstFailure(400 * SCALE, PLANNED, check)).toBeNull();
  });

  it("never reruns a script that forges a replica's refusal", () => {
    const faults: Fault[] = ['kill', 'reload', 'killLinks', 'strandLinks', 'busy', 'calledOff'];
    expect(firstFailure(200 * SCALE, { faults, maxFaults: 3, forges: true })).toBeNull();
  });

  it('loses no acknowledged write with writes.ack: replica', () => {
    const faults: Fault[] = [
      'kill',
      'freeze',
      'killAhead',
      'plannedFailover',
      'killLinks',
      'strandLinks',
      'replicaLag',
      'lateNews',
    ];
    const profile: Profile = { faults, maxFaults: 3, ack: 'replica', replicas: 1 };
    expect(firstFailure(400 * SCALE, profile, nothingLost)).toBeNull();
  });

  it('counts every acknowledged write that replication loses', () => {
    let total = 0;
    const profile: Profile = {
      faults: ['kill', 'freeze', 'killAhead'],
      maxFaults: 1,
      ack: 'master',
      holdMs: 5000,
    };
    const check = (outcome: Outcome) => {
      const lost = lostWrites(outcome).length;
      const counted = outcome.proxies.reduce((sum, { counters }) => sum + counters.lostWrites, 0);
      total += lost;
      return counted >= lost ? [] : [`counted ${counted} of ${lost}`];
    };
    expect(firstFailure(200 * SCALE, profile, check)).toBeNull();
    expect(total).toBeGreaterThan(100);
  });
});

describe('the simulation catches a planted bug', () => {
  afterEach(() => vi.restoreAllMocks());

  it('when unanswered writes are resent without proof', () => {
    vi.spyOn(MasterLink.prototype, 'positionOf').mockReturnValue({ floor: Infinity, batch: 1 });
    expect(firstFailure(300, ANYTHING)).toMatch(/^(doubled|ran though refused)/);
  });

  it('when a lost link is not killed on the node first', () => {
    vi.spyOn(Node.prototype, 'killClient').mockImplementation(() => Buffer.from(':1\r\n'));
    expect(firstFailure(300, { faults: ['strandLinks'], maxFaults: 2 })).toMatch(
      /^(doubled|reordered)/,
    );
  });

  it("when a write's offset is not recorded", () => {
    vi.spyOn(Ledger.prototype, 'record').mockImplementation(() => {});
    expect(firstFailure(300, ANYTHING)).toMatch(/^stale/);
  });

  it("when a write does not wait for its client's replica reads", () => {
    const { overlaps } = KeyCounter.prototype;
    vi.spyOn(KeyCounter.prototype, 'overlaps').mockImplementation(function (request) {
      return !request.isWrite && overlaps.call(this, request);
    });
    expect(firstFailure(300, ANYTHING)).toMatch(/^saw the future/);
  });

  it('when writes are not held from the start of a failover', () => {
    const { setTopology } = Shard.prototype;
    vi.spyOn(Shard.prototype, 'setTopology').mockImplementation(function (topology) {
      if (topology.kind !== 'failing-over') setTopology.call(this, topology);
    });
    expect(firstFailure(300, { ...PLANNED, ack: 'master' }, nothingLost)).toMatch(/^lost/);
  });
});
