// Times `keelway reshard` as it adds a shard to a Sentinel fleet, idle or with clients at work.

import { setTimeout as sleep } from 'node:timers/promises';
import { parseSettings } from '../../../src/config/parse.js';
import { formatAddress } from '../../../src/io/address.js';
import { startFleet } from '../../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { createPlacement } from '../../../src/placement/placement.js';
import { ProxyProcess } from '../drill/proxy-process.js';
import { spawnReshard } from '../drill/reshard-process.js';
import { checkCounts, fill } from './reshard-data.js';
import type { Homes, FleetSize, Timing } from './reshard-data.js';
import { SteadyLoad } from './steady-load.js';
import type { Latency } from './steady-load.js';
import { timeProcess } from './timed-process.js';

const WARM_UP_MS = 2000;
const BASELINE_MS = 3000;

export interface LoadedTiming extends Timing {
  readonly before: Latency;
  readonly during: Latency;
}

interface FilledFleet {
  readonly sandbox: Sandbox;
  /** This is the config file before the move. */
  readonly config: object;
  /** Runs the command, and resolves with its wall seconds. */
  move(rate?: number): Promise<number>;
}

export function growFleet(size: FleetSize): Promise<Timing> {
  return withFleet(size, async ({ move }) => ({ seconds: await move() }));
}

/** `load` is in commands a second, and `rate` in keys a second. */
export function growLoadedFleet(
  size: FleetSize,
  load: number,
  rate?: number,
): Promise<LoadedTiming> {
  return withFleet(size, async ({ sandbox, config, move }) => {
    const proxy = await ProxyProcess.start(sandbox, config);
    const clients = await SteadyLoad.start(proxy.address, size.keys, load);
    try {
      await sleep(WARM_UP_MS);
      const [before] = await clients.measure(() => sleep(BASELINE_MS));
      const [during, seconds] = await clients.measure(() => move(rate));
      return { seconds, before, during };
    } finally {
      clients.stop();
    }
  });
}

/** Gives `use` a filled fleet with a spare shard, and afterwards checks where the keys are. */
async function withFleet<T>(
  { keys, shards, replicas }: FleetSize,
  use: (filled: FilledFleet) => Promise<T>,
): Promise<T & { moved: number }> {
  // The cores are saturated, and a failover would spoil the run.
  const fleet = await startFleet({
    shards: shards + 1,
    replicas,
    sentinels: 3,
    downAfterMs: 30_000,
  });
  const sandbox = new Sandbox();
  try {
    const sentinels = fleet.sentinels.map(({ address }) => formatAddress(address));
    const names = fleet.shards.map(({ name }) => name);
    const from = { sentinels, shards: names.slice(0, shards) };
    const to = { sentinels, shards: names };
    const masters = await Promise.all(names.map((name) => fleet.master(name)));
    await fill(masters, keys, homesIn(from));
    await fleet.settled();

    const move = (rate?: number): Promise<number> =>
      timeProcess('keelway reshard', () => spawnReshard(sandbox, from, to, rate));
    const result = await use({ sandbox, config: from, move });
    const counts = await checkCounts(masters, keys, homesIn(to));
    return { ...result, moved: counts[shards]! };
  } finally {
    await Promise.all([sandbox.close(), fleet.stop()]);
  }
}

function homesIn(config: object): Homes {
  const { shardOf } = createPlacement(parseSettings(config));
  return (key) => shardOf(key, 0, key.length);
}
