// Turns the rounds' samples into tables of medians and ratios.

import type { Sample } from './load.js';
import type { TargetName } from './targets.js';
import { P99_RATIO, type Workload } from './workloads.js';

export interface Measurement {
  readonly name: TargetName;
  readonly samples: readonly Sample[];
  readonly peakMegabytes: number;
}

export interface Result {
  readonly workload: Workload;
  readonly measurements: readonly Measurement[];
}

const COMPARED = ['throughput', 'perCpuSecond'] as const;
type Compared = (typeof COMPARED)[number];

export function measurementTable({ measurements }: Result): string {
  return table([
    ['', 'commands/s', 'slowest–fastest', 'p50 ms', 'p99 ms', 'per CPU second', 'peak MB'],
    ...measurements.map(({ name, samples, peakMegabytes }) => {
      const rates = samples.map(({ throughput }) => throughput);
      return [
        name,
        whole(median(samples, 'throughput')),
        `${whole(Math.min(...rates))}–${whole(Math.max(...rates))}`,
        median(samples, 'p50').toFixed(3),
        median(samples, 'p99').toFixed(3),
        whole(median(samples, 'perCpuSecond')),
        whole(peakMegabytes),
      ];
    }),
  ]);
}

export function ratioTable(results: readonly Result[]): string {
  return table([
    [
      'Keelway ÷ twemproxy',
      'throughput',
      'target',
      'per CPU second',
      'target',
      'p99',
      'at most',
      '÷ direct',
    ],
    ...results.map((result) => [
      result.workload.name,
      ...COMPARED.flatMap((metric) => [
        ratio(result, 'twemproxy', metric)?.toFixed(2) ?? '',
        targetCell(result, metric),
      ]),
      ratio(result, 'twemproxy', 'p99')?.toFixed(2) ?? '',
      result.workload.target
        ? `${missesP99(result) ? 'MISSED' : 'met'} ${P99_RATIO.toFixed(2)}`
        : '',
      ratio(result, 'direct', 'throughput')?.toFixed(2) ?? '',
    ]),
  ]);
}

export function clusterTable(results: readonly Result[]): string {
  return table([
    ['Cluster ÷ Sentinel shards', 'throughput', 'target', 'per CPU second'],
    ...results.map((result) => {
      const wanted = result.workload.clusterTarget;
      const word = missesClusterTarget(result) ? 'MISSED' : 'met';
      return [
        result.workload.name,
        ratio(result, 'keelway', 'throughput', 'cluster')?.toFixed(2) ?? '',
        wanted === undefined ? '' : `${word} ${wanted.toFixed(2)}`,
        ratio(result, 'keelway', 'perCpuSecond', 'cluster')?.toFixed(2) ?? '',
      ];
    }),
  ]);
}

export function missesTarget(result: Result): boolean {
  return (
    COMPARED.some((metric) => isMet(result, metric) === false) ||
    missesP99(result) ||
    missesClusterTarget(result)
  );
}

function missesP99(result: Result): boolean {
  return (
    result.workload.target !== undefined && (ratio(result, 'twemproxy', 'p99') ?? 0) > P99_RATIO
  );
}

function missesClusterTarget(result: Result): boolean {
  const reached = ratio(result, 'keelway', 'throughput', 'cluster');
  return reached !== undefined && reached < (result.workload.clusterTarget ?? 0);
}

function targetCell(result: Result, metric: Compared): string {
  const met = isMet(result, metric);
  if (met === undefined) return '';
  return `${met ? 'met' : 'MISSED'} ${result.workload.target![metric].toFixed(2)}`;
}

function isMet(result: Result, metric: Compared): boolean | undefined {
  const reached = ratio(result, 'twemproxy', metric);
  const wanted = result.workload.target?.[metric];
  return reached === undefined || wanted === undefined ? undefined : reached >= wanted;
}

export function ratio(
  { measurements }: Result,
  to: TargetName,
  metric: keyof Sample,
  of: TargetName = 'keelway',
): number | undefined {
  const ours = measurements.find(({ name }) => name === of);
  const theirs = measurements.find(({ name }) => name === to);
  return ours && theirs && median(ours.samples, metric) / median(theirs.samples, metric);
}

export function median(samples: readonly Sample[], metric: keyof Sample): number {
  const sorted = samples.map((sample) => sample[metric]).sort((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export function table(rows: readonly string[][]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]!.length));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(width(0)) : cell.padStart(width(column));
  return rows.map((row) => `  ${row.map(pad).join('   ')}`.trimEnd()).join('\n');
}
