// Defines the proxy's metrics. The values are read from its own counters when Prometheus scrapes.
// No label holds a whole key or a value. The only text from clients is a refused key's prefix.

import { formatAddress } from '../io/address.js';
import { droppedLogLines } from '../log.js';
import type { Replica } from '../shard/replicas/replica.js';
import type { Shard } from '../shard/shard.js';
import type { ErrorTally } from '../stats/error-tally.js';
import type { Histogram } from '../stats/histogram.js';
import { VERSION } from '../config/release.js';
import { processFamilies } from './process-metrics.js';
import type { ProcessUsage } from './process-usage.js';
import type { MetricFamily, Sample } from './prometheus-format.js';
import type { AdminSources } from './admin-sources.js';

type Samples = number | boolean | readonly Sample<number>[];

function scalar(type: 'counter' | 'gauge') {
  return (name: string, help: string, samples: Samples): MetricFamily => ({
    name: `keelway_${name}`,
    help,
    type,
    samples: typeof samples === 'object' ? samples : [[{}, Number(samples)]],
  });
}

const counter = scalar('counter');
const gauge = scalar('gauge');

function histogram(
  name: string,
  help: string,
  samples: readonly Sample<Histogram>[],
): MetricFamily {
  return { name: `keelway_${name}`, help, type: 'histogram', samples };
}

function byCode({ byCode }: ErrorTally): Sample<number>[] {
  return [...byCode].map(([code, count]) => [{ code }, count]);
}

function shardFamilies(shards: readonly Shard[]): MetricFamily[] {
  const within = <T>(read: (shard: Shard) => readonly Sample<T>[]): Sample<T>[] =>
    shards.flatMap((it) =>
      read(it).map(([labels, value]): Sample<T> => [{ shard: it.context.name, ...labels }, value]),
    );
  const each = <T>(read: (shard: Shard) => T): Sample<T>[] => within((it) => [[{}, read(it)]]);
  const counted = <Name extends keyof Shard['context']['counters']>(
    name: Name,
  ): Sample<Shard['context']['counters'][Name]>[] => each((it) => it.context.counters[name]);
  const lags = (read: (lag: NonNullable<Replica['lag']>) => number): Sample<number>[] =>
    within(({ replicas }) =>
      replicas.flatMap(({ probe, lag }): Sample<number>[] =>
        lag === null ? [] : [[{ replica: formatAddress(probe.address) }, read(lag)]],
      ),
    );
  const reads = within(({ context: { counters } }): Sample<number>[] => [
    [{ node: 'master' }, counters.masterReads],
    [{ node: 'replica' }, counters.replicaReads],
  ]);
  return [
    gauge(
      'shard_up',
      "1 while the shard's master can be used.",
      each((it) => Number(it.trouble === null)),
    ),
    histogram(
      'command_duration_seconds',
      'From a command being routed to its reply, holds included. Blocking commands are left out.',
      counted('latency'),
    ),
    counter('reads_total', 'Reads, by the kind of node that served them.', reads),
    counter('writes_total', 'Writes for the master.', counted('writes')),
    counter(
      'miss_fallbacks_total',
      'Reads that missed on a replica, and were asked again of the master.',
      counted('missFallbacks'),
    ),
    counter(
      'redirects_total',
      "Commands that a cluster's master declined, and that the proxy took elsewhere or repeated.",
      counted('redirects'),
    ),
    counter(
      'shard_errors_total',
      'Error replies from a shard or on its behalf.',
      within((it) => byCode(it.context.counters.errors)),
    ),
    gauge(
      'replicas',
      'Replicas that the shard is known to have.',
      each((it) => it.replicas.length),
    ),
    gauge(
      'replicas_in_rotation',
      'Replicas that are fit to serve reads.',
      each((it) => it.replicasInRotation),
    ),
    gauge(
      'replica_lag_seconds',
      'How long a replica has lacked something that the master had.',
      lags(({ ms }) => ms / 1000),
    ),
    gauge(
      'replica_lag_bytes',
      'How much of the replication stream a replica lacks.',
      lags(({ bytes }) => bytes),
    ),
    counter('failovers_total', 'Changes of master.', counted('failovers')),
    gauge(
      'holding_seconds',
      'How long the present hold has lasted; 0 outside one.',
      each((it) => it.heldMs / 1000),
    ),
    gauge(
      'held_commands',
      'Commands that are waiting for a master.',
      each((it) => it.heldCommands),
    ),
    histogram('hold_duration_seconds', 'The holds that have ended.', counted('holds')),
    counter(
      'resent_writes_total',
      'Writes that were proved not to have run, and were sent again.',
      counted('resentWrites'),
    ),
    counter('in_doubt_writes_total', 'Writes that got INDOUBT.', counted('inDoubtWrites')),
    counter(
      'lost_writes_total',
      'Acknowledged writes that a new master lacked.',
      counted('lostWrites'),
    ),
    counter(
      'abandoned_commands_total',
      'Commands that were dropped because their client hung up while they waited for a master.',
      counted('abandonedCommands'),
    ),
    counter(
      'unconfirmed_writes_total',
      'Writes that writes.ack: replica-if-any acknowledged while the shard had no replica.',
      counted('unconfirmedWrites'),
    ),
  ];
}

function clientFamilies({
  clients,
  catalog,
  dedicatedLinkLimit,
  aclLog,
  slowLog,
  settings: { limits },
}: AdminSources): MetricFamily[] {
  const { accepted, refused, dropped, closed, errors } = clients.counters;
  const calls = catalog.table.commands
    .filter(({ calls }) => calls > 0)
    .map(({ entry, calls }): Sample<number> => [{ command: entry.name }, calls]);
  const refusals = clients.refusals.rows.map(
    ({ reason, command, prefix, count }): Sample<number> => [{ reason, command, prefix }, count],
  );
  return [
    counter('commands_total', 'Commands from clients, by name.', calls),
    histogram(
      'command_latency_seconds',
      'From a command being read to its reply going out. After 64 commands, further ones count as "other".',
      [...slowLog.latencyByCommand].map(([command, latency]) => [{ command }, latency]),
    ),
    counter('failed_logins_total', 'Logins with a wrong user or password.', aclLog.failedLogins),
    counter(
      'errors_total',
      'Error replies to clients. Unknown codes count as "other".',
      byCode(errors),
    ),
    counter(
      'refused_commands_total',
      'Commands that the proxy refused, with the prefix of their first key.',
      refusals,
    ),
    gauge('clients', 'Connected clients.', clients.count),
    gauge('clients_limit', 'The setting limits.clients.', limits.clients),
    counter('clients_accepted_total', 'Connections that were taken.', accepted),
    counter('clients_refused_total', 'Connections for which there was no room.', refused),
    counter('clients_dropped_total', 'Clients that were closed for passing a limit.', dropped),
    counter(
      'clients_closed_total',
      'Clients that the proxy closed, by its reason.',
      [...closed].map(([reason, count]) => [{ reason }, count]),
    ),
    gauge(
      'borrowed_links',
      'Links held by clients that block, watch or track.',
      dedicatedLinkLimit.count,
    ),
    gauge('buffered_bytes', "What all clients' requests and replies take.", clients.bufferedBytes),
    gauge('buffer_limit_bytes', 'The setting limits.totalBufferBytes.', limits.totalBufferBytes),
  ];
}

function cacheFamilies({ cache }: AdminSources): MetricFamily[] {
  const { hits = 0, misses = 0, invalidations = 0, evictions = 0 } = cache?.counters ?? {};
  return [
    counter('cache_hits_total', 'Reads that the near cache answered from memory.', hits),
    counter('cache_misses_total', 'Reads that the near cache had to ask a master for.', misses),
    counter(
      'cache_invalidations_total',
      'Keys that left the near cache because they changed.',
      invalidations,
    ),
    counter('cache_evictions_total', 'Keys that left the near cache for lack of room.', evictions),
    gauge('cache_bytes', 'The memory that the near cache takes.', cache?.bytes ?? 0),
  ];
}

function layoutFamilies({
  layoutWatcher,
  layoutMonitor,
  hiddenKeyCheck,
}: AdminSources): MetricFamily[] {
  const { router } = layoutWatcher;
  const { progress } = layoutMonitor;
  return [
    gauge('layout_epoch', 'The epoch of the layout record; 0 without one.', router.epoch),
    gauge(
      'config_stale',
      "1 when the config file differs from the fleet's layout record.",
      layoutWatcher.isFileStale,
    ),
    gauge(
      'disagreeing_proxies',
      'Other proxies that place keys otherwise.',
      layoutMonitor.disagreeingProxies,
    ),
    gauge(
      'hidden_keys',
      'Keys sampled at start-up that are not on the shard where the layout looks for them.',
      hiddenKeyCheck.hiddenKeys,
    ),
    gauge('reshard_moving', '1 from the start of a move to its end.', router.isResharding),
    gauge('reshard_running', '1 while keelway reshard is sweeping.', progress !== null),
    gauge('reshard_moved_keys', 'Keys that the running sweep has moved.', progress?.moved ?? 0),
    gauge(
      'reshard_planned_keys',
      'Keys that the running sweep expects to move.',
      progress?.planned ?? 0,
    ),
  ];
}

/** Returns the present value of every metric. */
export function collectMetrics(
  sources: AdminSources,
  loopDelay: Histogram,
  usage: ProcessUsage,
): MetricFamily[] {
  return [
    gauge('build_info', 'Always 1, with the version as a label.', [[{ version: VERSION }, 1]]),
    gauge('ready', 'What /readyz says.', sources.notReadyReason() === null),
    counter(
      'reload_failures_total',
      'Reloads that failed, and changed nothing.',
      sources.reloads.failures,
    ),
    gauge(
      'last_reload_failed',
      '1 from a failed reload until one succeeds.',
      sources.reloads.hasLastFailed,
    ),
    ...clientFamilies(sources),
    ...shardFamilies(sources.layoutWatcher.router.shards),
    ...cacheFamilies(sources),
    ...layoutFamilies(sources),
    histogram('event_loop_delay_seconds', 'How late a timer runs, ten times a second.', [
      [{}, loopDelay],
    ]),
    counter('log_lines_dropped_total', 'Log lines that stderr did not take.', droppedLogLines()),
    ...processFamilies(usage),
  ];
}
