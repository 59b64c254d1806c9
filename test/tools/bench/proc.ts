// Reads CPU time, peak memory and the usable cores from Linux's /proc.

import { readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

/** Returns user and system time, over all threads. */
export function cpuSeconds(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  // The fields after the command's name, which may hold spaces, start at the third.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [utime, stime] = [fields[14 - 3], fields[15 - 3]];
  return (Number(utime) + Number(stime)) / TICKS_PER_SECOND;
}

export function peakMegabytes(pid: number): number {
  return parseInt(statusField(pid, 'VmHWM')) / 1024;
}

export function allowedCpus(): number[] {
  return statusField(process.pid, 'Cpus_allowed_list')
    .split(',')
    .flatMap((range) => {
      const [first = 0, last = first] = range.split('-').map(Number);
      return Array.from({ length: last - first + 1 }, (_, index) => first + index);
    });
}

function statusField(pid: number, name: string): string {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return new RegExp(`^${name}:\\s*(.*)$`, 'm').exec(status)![1]!;
}
