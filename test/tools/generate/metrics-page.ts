// Writes docs/metrics.md from what a real proxy serves at /metrics. A metric's labels show only in
// its samples, so the proxy runs in front of a local shard with a replica, and gets some traffic.

import { startProxy, type RunningProxy } from '../../../src/index.js';
import { formatAddress, type Address } from '../../../src/io/address.js';
import { startFleet } from '../../../src/operations/local-fleet/fleet.js';
import { retry } from '../../../src/operations/local-fleet/retry.js';
import { Connection } from '../../support/connection.js';
import { markdownTable } from './markdown.js';

const INTRODUCTION = `
# Metrics

A proxy with the \`admin\` setting serves these metrics at \`/metrics\`, in Prometheus's text format.
Every name in the tables starts with \`keelway_\`, which they leave out. No label contains a whole key or a
client's name. [Deploying](deploying.md#prometheus-and-grafana) describes the alert rules and the
Grafana dashboard, and the [glossary](glossary.md) explains terms such as _hold_ and _epoch_.`;

const NOTES = `
## Standard process metrics

The proxy also serves \`process_cpu_seconds_total\`, \`process_resident_memory_bytes\` and
\`process_start_time_seconds\`, which equal the metrics above with the same endings. On Linux it adds
\`process_virtual_memory_bytes\`, \`process_open_fds\` and \`process_max_fds\`.

## Notes

- \`command_duration_seconds\` counts a split command, such as \`MGET\`, once for each part.
- [Refused commands](operating.md#refused-commands) explains the labels of
  \`refused_commands_total\`. \`page.sampleKeys: false\` leaves its \`prefix\` empty.
- The \`node\` label of \`reads_total\` is \`master\` or \`replica\`.
- \`replica_lag_seconds\` and \`replica_lag_bytes\` have samples only for replicas that answer and
  follow the master.
- \`reshard_moving\` stays 1 when \`keelway reshard\` is interrupted, because the keys are still
  half moved. \`reshard_running\` is 1 only while that command is moving keys.

## In \`INFO keelway\`

Without Prometheus, send \`INFO keelway\` to the proxy. It shows each shard's state, the layout that
the proxy follows, and the main counters summed over all shards.`;

interface Metric {
  readonly name: string;
  readonly type: string;
  readonly help: string;
  readonly labels: readonly string[];
}

/** Throws while a metric has no sample. */
function metricsIn(text: string): Metric[] {
  const families = text.matchAll(/^# HELP keelway_(\w+) (.*)\n# TYPE \w+ (\w+)\n([^#\n].*)?/gm);
  return [...families].map(([, name, help, type, sample]) => {
    if (sample === undefined) throw new Error(`${name} has no sample`);
    const labels = [...sample.matchAll(/(\w+)="/g)].map(([, label]) => label!);
    return { name: name!, type: type!, help: help!, labels: labels.filter((it) => it !== 'le') };
  });
}

async function scrapeUnderTraffic({ address, adminAddress }: RunningProxy): Promise<Metric[]> {
  const client = await Connection.open(address as Address);
  try {
    return await retry('a sample of every metric', new AbortController().signal, async () => {
      // INCR fails on this value, which gives the error counters a sample.
      await client.call('SET', 'key', 'text');
      await client.call('INCR', 'key');
      await client.call('NO-SUCH-COMMAND');
      const response = await fetch(`http://${formatAddress(adminAddress as Address)}/metrics`);
      return metricsIn(await response.text());
    });
  } finally {
    client.close();
  }
}

async function servedMetrics(): Promise<Metric[]> {
  const fleet = await startFleet({ shards: 1, replicas: 1, sentinels: 1 });
  try {
    const proxy = await startProxy({
      listen: '127.0.0.1:0',
      admin: '127.0.0.1:0',
      sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
      shards: fleet.shards.map(({ name }) => name),
      log: { level: 'silent' },
    });
    return await scrapeUnderTraffic(proxy).finally(() => proxy.close());
  } finally {
    await fleet.stop();
  }
}

function tableOf(metrics: readonly Metric[]): string {
  const rows = metrics.map(({ name, type, labels, help }) => [
    `\`${name}\``,
    type,
    labels.map((label) => `\`${label}\``).join(', '),
    help,
  ]);
  return markdownTable(['Metric', 'Type', 'Labels', 'Meaning'], rows);
}

export async function metricsPage(): Promise<string> {
  const metrics = await servedMetrics();
  const isPerShard = ({ labels }: Metric): boolean => labels.includes('shard');
  return [
    INTRODUCTION,
    '## For each shard',
    tableOf(metrics.filter(isPerShard)),
    '## For the whole proxy',
    tableOf(metrics.filter((it) => !isPerShard(it))),
    NOTES,
  ].join('\n\n');
}
