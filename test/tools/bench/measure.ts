// Runs one workload against each target, in alternating rounds.

import { startFleet } from '../../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { delayLinksTo } from './delayed-links.js';
import { Load, type Sample } from './load.js';
import { allowedCpus, peakMegabytes } from './proc.js';
import type { Result } from './report.js';
import { DOWN_AFTER_MS, TARGETS, type Target, type TargetName } from './targets.js';
import type { Workload } from './workloads.js';

export interface Plan {
  readonly rounds: number;
  readonly seconds: number;
  readonly targets: TargetName[];
  readonly nodeArgs?: string;
}

interface Cores {
  readonly target: number;
  readonly load: number;
}

export function chooseCores(): Cores {
  const [target, load] = process.platform === 'linux' ? allowedCpus() : [];
  if (target !== undefined && load !== undefined) return { target, load };
  throw new Error('the benchmark needs Linux, for taskset and /proc, and two cores');
}

/** Every workload gets fresh processes, so that peak memory is its own. */
export async function measure(workload: Workload, plan: Plan, cores: Cores): Promise<Result> {
  const fleet = await startFleet({
    shards: workload.shards ?? 4,
    replicas: workload.replicas ?? 0,
    sentinels: 3,
    downAfterMs: DOWN_AFTER_MS,
    cpu: cores.load,
  });
  const sandbox = new Sandbox();
  const nodeArgs = plan.nodeArgs?.split(' ').filter(Boolean) ?? [];
  const entries: { name: TargetName; target: Target; load: Load; samples: Sample[] }[] = [];
  const masters = workload.delayMs ? fleet.shards.map(({ nodes }) => nodes[0]!.address) : [];
  const links = await delayLinksTo(masters, workload.delayMs ?? 0);
  const { addressMap } = links;
  const setup = {
    sandbox,
    fleet,
    addressMap,
    workload,
    cpu: cores.target,
    fleetCpu: cores.load,
    nodeArgs,
  };
  try {
    for (const name of plan.targets) {
      const target = await TARGETS[name](setup);
      const load = new Load(sandbox, workload, target, cores.load, plan.seconds);
      entries.push({ name, target, load, samples: [] });
      await load.warmUp();
    }
    for (let round = 0; round < plan.rounds; round++) {
      // Each round starts with another target, so that none always has the same place.
      for (let turn = 0; turn < entries.length; turn++) {
        const { load, samples } = entries[(round + turn) % entries.length]!;
        samples.push(await load.run());
      }
    }
    const measurements = entries.map(({ name, target, samples }) => ({
      name,
      samples,
      peakMegabytes: peakMegabytes(target.pid),
    }));
    return { workload, measurements };
  } finally {
    await Promise.all(entries.map(({ target }) => target.stop()));
    links.close();
    await Promise.all([sandbox.close(), fleet.stop()]);
  }
}
