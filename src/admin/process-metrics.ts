// Defines the metrics of the process itself, under the names that Prometheus's client libraries use.

import type { ProcessUsage } from './process-usage.js';
import type { MetricFamily } from './prometheus-format.js';

function family(name: string, help: string, value: number | null): MetricFamily[] {
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return value === null ? [] : [{ name, help, type, samples: [[{}, value]] }];
}

/** Three of the metrics were released with the prefix `keelway_`, and so have both names. */
export function processFamilies(usage: ProcessUsage): MetricFamily[] {
  const { user, system } = process.cpuUsage();
  const startedAt = Math.round(performance.timeOrigin / 1000);
  const underBothNames = ['keelway', 'process'].flatMap((prefix) => [
    family(`${prefix}_cpu_seconds_total`, "The process's CPU time.", (user + system) / 1e6),
    family(
      `${prefix}_resident_memory_bytes`,
      "The process's resident memory.",
      usage.residentBytes,
    ),
    family(`${prefix}_start_time_seconds`, 'When the process started, in Unix time.', startedAt),
  ]);
  return [
    ...underBothNames,
    family('process_virtual_memory_bytes', "The process's virtual memory.", usage.virtualBytes),
    family('process_open_fds', 'Open file descriptors.', usage.openDescriptors),
    family('process_max_fds', 'The limit on open file descriptors.', usage.maxDescriptors),
  ].flat();
}
