// `npm run bench`: measures Keelway, twemproxy and direct Redis in alternating rounds.
// `--targets keelway,cluster` compares Keelway on Sentinel shards with Keelway on a Redis Cluster.

import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { chartOf } from './chart.js';
import { chooseCores, measure, type Plan } from './measure.js';
import { clusterTable, measurementTable, missesTarget, ratioTable } from './report.js';
import type { Result } from './report.js';
import { TARGETS } from './targets.js';
import type { TargetName } from './targets.js';
import { describeWorkload, WORKLOADS } from './workloads.js';

interface Flags extends Plan {
  readonly only?: string[];
  readonly all?: boolean;
  readonly chart?: string;
  readonly check?: boolean;
}

function parseFlags(): Flags {
  const targets = Object.keys(TARGETS);
  const usual = targets.filter((name) => name !== 'cluster');
  const workloads = WORKLOADS.map(({ name }) => name);
  const listing = WORKLOADS.map((each) => `  ${each.name.padEnd(17)}${describeWorkload(each)}`);
  return new Command('npm run bench --')
    .option('--rounds <count>', 'runs of each target', (text) => Math.ceil(positive(text)), 5)
    .option('--seconds <length>', 'approximate length of one run', positive, 2.5)
    .option('--only <workloads>', 'run these, separated by commas', listOf(workloads))
    .option('--all', 'also run the workloads that have no ratio to reach')
    .option('--targets <names>', `any of ${targets.join(',')}`, listOf(targets), usual)
    .option('--node-args <flags>', "Node's flags for Keelway, such as --cpu-prof")
    .option('--chart <file>', 'draw the ratios to twemproxy as SVG')
    .option('--check', 'exit with 1 if a target ratio is missed')
    .addHelpText('after', `\nWorkloads:\n${listing.join('\n')}`)
    .parse()
    .opts<Flags>();
}

function positive(text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError('It must be a positive number.');
}

function listOf(choices: readonly string[]): (text: string) => string[] {
  return (text) => {
    const names = [...new Set(text.split(','))];
    if (names.every((name) => choices.includes(name))) return names;
    throw new InvalidArgumentError(`Choose from: ${choices.join(', ')}.`);
  };
}

async function main(): Promise<void> {
  const flags = parseFlags();
  const cores = chooseCores();
  const workloads = WORKLOADS.filter(({ name, target }) =>
    flags.only ? flags.only.includes(name) : flags.all || target,
  );
  console.log(
    `${cpus()[0]?.model}, Node ${process.version}\n` +
      `CPU ${cores.target}: the proxy, or for "direct" a single Redis. ` +
      `CPU ${cores.load}: four shards and redis-benchmark.\n` +
      `Medians of ${flags.rounds} rounds of about ${flags.seconds} s. ` +
      'Latency is that of the slower of SET and GET.',
  );

  const results: Result[] = [];
  for (const workload of workloads) {
    console.log(`\n${workload.name}: ${describeWorkload(workload)}`);
    const result = await measure(workload, flags, cores);
    console.log(measurementTable(result));
    results.push(result);
  }
  const isComparedWith = (name: TargetName): boolean =>
    flags.targets.includes('keelway') && flags.targets.includes(name);
  if (isComparedWith('twemproxy') || isComparedWith('direct'))
    console.log(`\n${ratioTable(results)}`);
  if (isComparedWith('cluster')) console.log(`\n${clusterTable(results)}`);
  if (flags.chart) writeFileSync(flags.chart, chartOf(results));
  if (flags.check && results.some(missesTarget)) process.exitCode = 1;
}

await main().catch((error: Error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
