// Runs real shards, as two proxies, through one seeded schedule of commands and faults.

import { CacheMemory } from '../../src/shard/cache/cache-memory.js';
import { CacheableReads } from '../../src/shard/cache/cacheable-reads.js';
import { parseSettings } from '../../src/config/parse.js';
import type { Settings } from '../../src/config/settings.js';
import { isSameAddress, type Address } from '../../src/io/address.js';
import { ShardCounters } from '../../src/shard/counters.js';
import { LinkProfiles } from '../../src/shard/link/link-profile.js';
import { Shard } from '../../src/shard/shard.js';
import { Clients } from './clients.js';
import { FAULTS, Fleet, type Fault } from './fleet.js';
import { SimulatedRuntime, World } from './world.js';

export interface Profile {
  readonly faults: readonly Fault[];
  readonly maxFaults: number;
  /** One of these faults happens as well, and only once. */
  readonly mainFaults?: readonly Fault[];
  readonly ack?: Settings['writes']['ack'];
  readonly onMasterRestart?: Settings['failover']['onMasterRestart'];
  /** When this is set, the proxies have a near cache. */
  readonly hasCache?: boolean;
  /** When this is set, four in five commands are reads, so that replicas serve more of them. */
  readonly mostlyReads?: boolean;
  readonly replicas?: number;
  readonly holdMs?: number;
  /** When this is set, no client times out. */
  readonly isPatient?: boolean;
  /**
   * When this is set, scripts return the exact text of Redis's READONLY error, as if the node had
   * just been demoted.
   */
  readonly forges?: boolean;
}

export type Outcome = ReturnType<typeof runSchedule>;

const DEFAULTS = parseSettings({ shards: ['shard'], sentinels: ['sentinel'] });
const KEYS = ['a', 'b', 'c', 'd', 'e', 'f'];
const LOAD_MS = 900;
/** In half of the schedules, all the faults start within this time of each other. */
const OVERLAP_MS = 150;
const log = {
  debug() {},
  info() {},
  warn() {},
  /**
   * A link reacts to an exception by logging it and closing. Throwing it again here keeps the bug
   * visible.
   */
  error(facts: { err?: unknown }) {
    if ('err' in facts) throw facts.err;
  },
};

function optionsFor(world: World, profile: Profile) {
  const acks = ['master', 'master', 'replica', 'replica-if-any'] as const;
  return {
    reads: {
      ...DEFAULTS.reads,
      onMiss: world.pick(['master', 'nil'] as const),
      // The lower limit brings more probes, and so more reads from replicas, into a short run.
      maxLagMs: world.pick([200, 200, 1000]),
    },
    writes: { ack: profile.ack ?? world.pick(acks) },
    failover: {
      holdMs: profile.holdMs ?? world.pick([100, 400, 2000]),
      extendHold: false,
      inspectBacklog: world.chance(0.8),
      onMasterRestart: profile.onMasterRestart ?? world.pick(['accept', 'promote'] as const),
    },
    limits: DEFAULTS.limits,
    backend: { ...DEFAULTS.backend, linksPerNode: world.pick([1, 2]) },
  };
}

function planFaults(world: World, fleet: Fleet, profile: Profile): Fault[] {
  const count = Math.ceil(world.between(0, profile.maxFaults));
  const faults = Array.from({ length: count }, () => world.pick(profile.faults));
  if (profile.mainFaults) faults.push(world.pick(profile.mainFaults));
  const start = world.between(80, LOAD_MS - 200 - OVERLAP_MS);
  const [from, to] = world.chance(0.5) ? [start, start + OVERLAP_MS] : [80, LOAD_MS - 200];
  for (const fault of faults)
    world.after(world.between(from, to), () => FAULTS[fault](world, fleet));
  return faults;
}

export function runSchedule(seed: number, profile: Profile) {
  const world = new World(seed);
  const fleet = new Fleet(world, profile.replicas ?? world.pick([1, 2]));
  // The first replica can always be promoted.
  for (const node of fleet.nodes.slice(2)) node.priority = world.pick([100, 100, 10, 200, 0]);
  fleet.syncDelayMs = profile.onMasterRestart ? 5000 : world.pick([0, 500]);
  const options = optionsFor(world, profile);
  const clients = new Clients(
    world,
    world.time + LOAD_MS,
    profile.forges ? 'forgery' : 'lie',
    profile.mostlyReads ? 40 : 6,
  );
  const requestFailover = (master: Address): void => {
    if (isSameAddress(master, fleet.master.address)) fleet.failOver();
  };

  const sharesKeys = world.chance(0.5);
  const proxies = [0, 1].map((proxy) => {
    const runtime = new SimulatedRuntime(world);
    const counters = new ShardCounters();
    const context = { name: 'shard', options, runtime, log, counters };
    const cache = {
      memory: new CacheMemory({ maxBytes: 64 * 1024 }),
      reads: new CacheableReads(['']),
    };
    const shard = new Shard(context, () => {}, requestFailover, 0, profile.hasCache ? cache : null);
    let isOpen = true;
    fleet.subscribers.push({ runtime, hear: (topology) => isOpen && shard.setTopology(topology) });
    const profiles = new LinkProfiles(options.backend.linksPerNode);
    const target = {
      proxy,
      shard,
      profiles,
      keys: sharesKeys ? KEYS : KEYS.map((it) => it + proxy),
    };
    clients.connect(target);
    clients.connect(target);
    clients.connect(target, profile.isPatient ? Infinity : world.between(60, 300));
    const close = (): void => {
      isOpen = false;
      shard.close();
    };
    return { runtime, counters, cache, close };
  });
  fleet.announce('up');
  const faults = planFaults(world, fleet, profile);
  for (let n = 0; n < 8; n++) world.after(world.between(0, LOAD_MS), () => fleet.master.publish());

  world.run(LOAD_MS + 60);
  world.run(60_000, () => clients.unanswered === 0);
  for (const { close } of proxies) close();
  // Whatever is still on its way may yet run.
  world.run(1500);
  fleet.heal();
  world.run(1000);
  return {
    faults,
    hasCache: profile.hasCache,
    operations: clients.operations,
    proxies,
    fleet,
    finalEntries: fleet.master.entries,
  };
}
