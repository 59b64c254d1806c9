// Several masters' INFO adds up to the report of one server.

import { expect, it } from 'vitest';
import { formatInfo, mergeInfo, parseInfo } from '../../../src/commands/handlers/info-merge.js';

const merged = (...reports: string[]) => formatInfo(mergeInfo(reports.map(parseInfo)));

it.each([
  ['adds counts', 'keyspace_hits', '3', '4', '7'],
  ['keeps the decimals', 'used_cpu_sys', '0.100000', '0.200000', '0.300000'],
  ['averages ratios', 'mem_fragmentation_ratio', '1.00', '2.00', '1.50'],
  ['averages percentages', 'used_memory_peak_perc', '10.00%', '20.00%', '15.00%'],
  ['adds durations', 'eventloop_duration_sum', '100', '300', '400'],
  ['keeps a flag a flag', 'aof_enabled', '1', '1', '1'],
  ['takes the latest time', 'rdb_last_save_time', '1700000000', '1700000009', '1700000009'],
  ['keeps -1 for never', 'rdb_last_bgsave_time_sec', '-1', '-1', '-1'],
  ['adds memory limits', 'maxmemory', '100', '200', '300'],
  ['has no memory limit if one master has none', 'maxmemory', '100', '0', '0'],
  ['shows any bad status', 'rdb_last_bgsave_status', 'ok', 'err', 'err'],
  ['takes the first text', 'maxmemory_policy', 'noeviction', 'allkeys-lru', 'noeviction'],
  ['merges records', 'db0', 'keys=1,avg_ttl=10', 'keys=2,avg_ttl=30', 'keys=3,avg_ttl=20'],
])('%s, as for %s', (_, name, first, second, expected) => {
  const report = (value: string) => `# Stats\r\n${name}:${value}\r\n`;
  expect(merged(report(first), report(second))).toBe(report(expected));
});

it('works out a size for humans from the total', () => {
  const report = (bytes: number, human: string) =>
    `# Memory\r\nused_memory:${bytes}\r\nused_memory_human:${human}\r\n`;
  const half = report(786_432, '768.00K');
  expect(merged(half, half)).toBe(report(1_572_864, '1.50M'));
});

it('keeps a field that only one master has', () => {
  const full = '# Keyspace\r\ndb3:keys=1\r\n';
  expect(merged('# Keyspace\r\n', full)).toBe(full);
});

it('takes the Server section from the first master', () => {
  expect(merged('# Server\r\nhz:10\r\n', '# Server\r\nhz:20\r\n')).toBe('# Server\r\nhz:10\r\n');
});

it('leaves a single report as it is, and merges no reports into an empty one', () => {
  const report = '# Server\r\nos:a:b\r\nconfig_file:\r\n\r\n# Stats\r\nkeyspace_hits:1\r\n';
  expect([merged(report), merged()]).toEqual([report, '']);
});
