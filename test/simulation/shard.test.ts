// Tests the shard's guarantees under thousands of seeded schedules. SIMULATION_SCALE=50 runs many
// more.

import { afterEach, describe, expect, it, vi } from 'vitest';
import { NearCache } from '../../src/shard/cache/near-cache.js';
import { KeyCounter } from '../../src/shard/key-buckets.js';
import { WriteOffsets } from '../../src/shard/write-offsets.js';
import { MasterLink } from '../../src/shard/master/master-link.js';
import { LinkRecovery } from '../../src/shard/master/link-recovery.js';
import * as proof from '../../src/shard/master/write-presence.js';
import { ConnectionState } from '../../src/shard/connection-state.js';
import { ReadOrder } from '../../src/shard/read-order.js';
import * as promotion from '../../src/shard/replicas/promotion-rules.js';
import { Shard } from '../../src/shard/shard.js';
import { audit, errorCode, lostWrites } from './audit.js';
import { FAULTS, type Fault } from './fleet.js';
import { Node } from './node.js';
import { runSchedule, type Outcome, type Profile } from './schedule.js';

const SCALE = Number(process.env.SIMULATION_SCALE ?? 1);

const ANYTHING: Profile = { faults: Object.keys(FAULTS) as Fault[], maxFaults: 4 };
const READING: Profile = { ...ANYTHING, mostlyReads: true };
const CACHING: Profile = { ...READING, hasCache: true };
const PLANNED: Profile = {
  faults: ['plannedFailover', 'switchover', 'calledOff'],
  maxFaults: 2,
  holdMs: 5000,
  isPatient: true,
};
const CONFIRMED: Profile = {
  faults: ['kill', 'freeze', 'killAhead', 'plannedFailover', 'killLinks', 'delayAndResetLinks'],
  mainFaults: ['replicaLag', 'replicaFreeze', 'lateNews'],
  maxFaults: 3,
  ack: 'replica',
};
const RESTARTING: Profile = {
  faults: ['killLinks', 'delayAndResetLinks', 'replicaLag', 'busy'],
  mainFaults: ['restartEmpty', 'restartFromSnapshot'],
  maxFaults: 2,
  ack: 'replica',
  onMasterRestart: 'promote',
  holdMs: 5000,
};
const LOST_LINKS: Profile = { faults: ['killLinks', 'delayAndResetLinks'], maxFaults: 3 };

/** Returns the first schedule with findings, named so that it can be run again. */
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
    expect(firstFailure(1500 * SCALE, ANYTHING)).toBeNull();
    expect(firstFailure(300 * SCALE, READING)).toBeNull();
  });

  it('keeps those promises with the near cache on', () => {
    let hits = 0;
    const countHits = ({ proxies }: Outcome) => {
      for (const { cache } of proxies) hits += cache.memory.counters.hits;
      return [];
    };
    expect(firstFailure(400 * SCALE, CACHING, countHits)).toBeNull();
    expect(hits).toBeGreaterThan(10_000);
  });

  it('loses nothing and gives no error in planned failovers', () => {
    const check = (outcome: Outcome) => [...nothingLost(outcome), ...noErrors(outcome)];
    expect(firstFailure(400 * SCALE, PLANNED, check)).toBeNull();
  });

  it("never reruns a script that forges a replica's refusal", () => {
    const faults: Fault[] = [
      'kill',
      'reload',
      'killLinks',
      'delayAndResetLinks',
      'busy',
      'calledOff',
    ];
    expect(firstFailure(200 * SCALE, { faults, maxFaults: 3, forges: true })).toBeNull();
  });

  it('loses no acknowledged write with writes.ack: replica', () => {
    expect(firstFailure(400 * SCALE, CONFIRMED, nothingLost)).toBeNull();
  });

  it('loses no confirmed write to a restart with failover.onMasterRestart: promote', () => {
    expect(firstFailure(200 * SCALE, RESTARTING, nothingLost)).toBeNull();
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
    vi.spyOn(MasterLink.prototype, 'positionOf').mockReturnValue({
      offsetBefore: Infinity,
      batch: 1,
    });
    expect(firstFailure(300, ANYTHING)).toMatch(/^(doubled|ran though refused)/);
  });

  it('when a lost link is not killed on the node first', () => {
    vi.spyOn(Node.prototype, 'killClient').mockImplementation(() => Buffer.from(':1\r\n'));
    expect(firstFailure(300, { faults: ['delayAndResetLinks'], maxFaults: 2 })).toMatch(
      /^(doubled|reordered)/,
    );
  });

  it("when a write's offset is not recorded", () => {
    vi.spyOn(WriteOffsets.prototype, 'record').mockImplementation(() => {});
    expect(firstFailure(300, ANYTHING)).toMatch(/^stale/);
  });

  it("when a write does not wait for its client's replica reads", () => {
    const { overlaps } = KeyCounter.prototype;
    vi.spyOn(KeyCounter.prototype, 'overlaps').mockImplementation(function (request) {
      return !request.isWrite && overlaps.call(this, request);
    });
    expect(firstFailure(300, ANYTHING)).toMatch(/^saw the future/);
  });

  it('when the writes of a client that has hung up are sent at the promotion', () => {
    vi.spyOn(ConnectionState.prototype, 'abandonsWait').mockReturnValue(false);
    expect(firstFailure(300, ANYTHING)).toMatch(/^sent after its client gave up/);
  });

  it('when a write that left no trace is taken not to have run', () => {
    const { survivalOf } = proof;
    // The planted bug treats the link's node as gone and its batch headers as unsent, so only the
    // search for keys remains.
    vi.spyOn(LinkRecovery.prototype, 'evidenceOn').mockImplementation(
      (lostLink, master, wasKilled) => ({
        survival: lostLink.handshake ? survivalOf(lostLink, master, wasKilled) : proof.UNKNOWN,
        isOtherProcess: true,
        linkId: null,
        backlogIndex: null,
      }),
    );
    expect(firstFailure(1500, LOST_LINKS)).toMatch(/^doubled/);
  });

  it('when the master does not check its backlog ahead of PSYNC', () => {
    const { guardBacklog } = Node.prototype;
    vi.spyOn(Node.prototype, 'guardBacklog').mockImplementation(function (client, id) {
      return guardBacklog.call(this, client, id, Infinity);
    });
    expect(firstFailure(300, { ...LOST_LINKS, mainFaults: ['flood'] })).toMatch(/^forked/);
  });

  it('when a replica may show a connection less than the master did', () => {
    vi.spyOn(ReadOrder.prototype, 'requiredFor').mockReturnValue(0);
    expect(firstFailure(300, READING)).toMatch(/^went back/);
  });

  it('when the near cache relies on the master to report the writes of its own proxy', () => {
    vi.spyOn(NearCache.prototype, 'noteDone').mockImplementation(() => {});
    expect(firstFailure(300, CACHING)).toMatch(/^(stale|went back)/);
  });

  it('when any one replica may confirm a write', () => {
    vi.spyOn(promotion, 'confirmedBy').mockImplementation((candidates) => ({
      offset: Math.max(...candidates.map((it) => (it.ownPriority > 0 ? it.held : -1))),
      awaited: null,
    }));
    expect(firstFailure(300, CONFIRMED, nothingLost)).toMatch(/^lost/);
  });

  it('when a master that has restarted is accepted', () => {
    expect(firstFailure(300, { ...RESTARTING, onMasterRestart: 'accept' }, nothingLost)).toMatch(
      /^lost/,
    );
  });

  it('when writes are not held from the start of a failover', () => {
    const { setTopology } = Shard.prototype;
    vi.spyOn(Shard.prototype, 'setTopology').mockImplementation(function (topology) {
      if (topology.kind !== 'failing-over') setTopology.call(this, topology);
    });
    expect(firstFailure(300, { ...PLANNED, ack: 'master' }, nothingLost)).toMatch(/^lost/);
  });
});
