// `npm run bench:scale` measures how the proxy's cost grows with shards, clients and values, how
// reads spread over replicas, and what one sidecar costs its pod and its fleet.

import { Command, Option } from 'commander';
import { chooseCores, measure } from './measure.js';
import { median, table, whole } from './report.js';
import { replicaTable } from './scale-replicas.js';
import { fleetCostTable, startUpTable } from './scale-sidecar.js';
import type { Workload } from './workloads.js';

async function costTable(workloads: readonly Workload[], seconds = 1.5): Promise<string> {
  const rows = [
    ['', 'commands/s', 'CPU µs each', 'peak MiB', "twemproxy's commands/s", 'CPU µs each'],
  ];
  for (const workload of workloads) {
    const plan = { rounds: 3, seconds, targets: ['keelway' as const, 'twemproxy' as const] };
    const { measurements } = await measure(workload, plan, chooseCores());
    const [ours, theirs] = measurements.map(({ samples }) => [
      whole(median(samples, 'throughput')),
      (1e6 / median(samples, 'perCpuSecond')).toFixed(1),
    ]);
    rows.push([workload.name, ...ours!, whole(measurements[0]!.peakMegabytes), ...theirs!]);
  }
  return table(rows);
}

const PARTS: Record<string, () => Promise<string>> = {
  shards: () =>
    costTable(
      [4, 16, 64].map((shards) => ({
        name: `${shards} shards`,
        clients: 50,
        pipeline: 16,
        shards,
      })),
    ),
  // These runs are long, because otherwise connecting would be most of the work.
  clients: () =>
    costTable(
      [50, 1000, 10_000].map((clients) => ({ name: `${clients} clients`, clients })),
      12,
    ),
  values: () =>
    costTable(
      [100, 1e4, 1e5, 1e6, 1e7].map((valueBytes) => ({
        name: `${whole(valueBytes)} B`,
        clients: 4,
        valueBytes,
        keys: 16,
      })),
    ),
  replicas: replicaTable,
  start: startUpTable,
  fleet: fleetCostTable,
};

const { only = Object.keys(PARTS) } = new Command('npm run bench:scale --')
  .addOption(new Option('--only <parts...>', 'run these').choices(Object.keys(PARTS)))
  .parse()
  .opts<{ only?: string[] }>();
for (const name of only) console.log(`\n${name}\n${await PARTS[name]!()}`);
