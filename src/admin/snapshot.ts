// Builds /snapshot.json, which holds everything that the live page shows.

import { hostname } from 'node:os';
import type { KeyReport } from '../commands/services/key-sampler.js';
import type { SlowEntry } from '../commands/services/slow-log.js';
import { VERSION } from '../config/release.js';
import { formatAddress } from '../io/address.js';
import { readableKey } from '../io/format-text.js';
import { describePin, type Pin } from '../placement/pins.js';
import { isCacheableCommand } from '../shard/cache/cacheable-reads.js';
import type { Shard } from '../shard/shard.js';
import type { RefusalCount } from '../stats/refusal-tally.js';
import type { AdminSources } from './admin-sources.js';
import type { KeyView, ShardView, SlowCommandView, Snapshot } from './page/snapshot.js';
import type { TrafficHistory } from './traffic-history.js';

/** A key that is read this often a second is worth suggesting for the near cache. */
const READS_WORTH_CACHING = 100;
const SHOWN = { keys: 10, events: 30, refusals: 15, slowCommands: 10 };
const RECENT_MS = 60_000;

function shardView(
  shard: Shard,
  { trafficByShard }: TrafficHistory,
  pins: readonly Pin[],
): ShardView {
  const { context, topology, trouble, heldMs, heldCommands } = shard;
  const master = topology.kind === 'unknown' ? null : formatAddress(topology.master);
  return {
    name: context.name,
    pins: pins.filter((pin) => pin.shard === context.name).map(describePin),
    master,
    trouble: trouble?.replace(`${master}, `, '') ?? null,
    heldMs,
    heldCommands,
    replicas: shard.replicas.map(({ probe, eligibility, lag }) => ({
      address: formatAddress(probe.address),
      trouble: eligibility.kind === 'out' ? eligibility.reason : null,
      lagMs: lag?.ms ?? null,
    })),
    ...(trafficByShard.get(shard) ?? { rate: 0, p99Ms: null }),
  };
}

function keyView({ key, shard, command, amount }: KeyReport): KeyView {
  return { key: readableKey(Buffer.from(key, 'latin1')), shard, command, amount };
}

function slowCommandView(entry: SlowEntry, showsKeys: boolean): SlowCommandView {
  const { id, at, command, key, client, name, user, shard, node } = entry;
  return {
    id,
    at,
    command,
    key: showsKeys && key !== null ? readableKey(key) : null,
    client,
    name: readableKey(Buffer.from(name, 'latin1')),
    user,
    shard,
    node,
    heldMs: entry.heldMicros / 1000,
    nodeMs: entry.nodeMicros / 1000,
    behindMs: entry.behindMicros / 1000,
  };
}

/** Puts what is still being refused first, so that large old counts cannot hide it. */
function shownRefusals(rows: readonly RefusalCount[]): RefusalCount[] {
  const since = Date.now() - RECENT_MS;
  const rank = ({ lastAt }: RefusalCount): number => Math.min(lastAt, since);
  return rows.toSorted((a, b) => rank(b) - rank(a) || b.count - a.count).slice(0, SHOWN.refusals);
}

function warningsOf(sources: AdminSources): string[] {
  const { layoutWatcher, layoutMonitor } = sources;
  const notReadyReason = sources.notReadyReason();
  return [
    notReadyReason !== null && `Not ready: ${notReadyReason}.`,
    layoutMonitor.disagreeingProxies > 0 &&
      'Another proxy places keys otherwise, so data is being split. Run keelway doctor.',
    sources.hiddenKeyCheck.hiddenKeys > 0 &&
      'Some stored keys are not where the config file looks for them, so clients cannot find them. Run keelway doctor.',
    layoutWatcher.isFileStale &&
      "The config file is stale: this proxy follows the fleet's layout record.",
  ].filter((it) => it !== false);
}

/** Finds the prefix of the hottest key that is read often, and that the near cache does not serve yet. */
function prefixToCache(hotKeys: readonly KeyReport[], cached: readonly string[]): string | null {
  const prefixes = hotKeys
    .filter(({ command, amount }) => amount >= READS_WORTH_CACHING && isCacheableCommand(command))
    .filter(({ key }) => !cached.some((it) => Buffer.from(key, 'latin1').toString().startsWith(it)))
    .flatMap(({ key }) => /^[\w.@/-]{1,64}:/.exec(key)?.[0] ?? []);
  return prefixes[0] ?? null;
}

export function snapshotOf(sources: AdminSources, trafficHistory: TrafficHistory): Snapshot {
  const { layoutWatcher, layoutMonitor, clients, sampler, settings, cache } = sources;
  const hotKeys = sampler.hotKeys(SHOWN.keys);
  const { shards, migrator, isCluster, rule, record } = layoutWatcher.router;
  const { pins } = record?.layout ?? settings;
  const events = shards.flatMap(({ context: { name, counters } }) =>
    counters.interruptions.map((it) => ({ shard: name, ...it })),
  );
  const keys = {
    hot: hotKeys.map(keyView),
    big: sampler.bigValues(SHOWN.keys).map(keyView),
  };
  return {
    at: Date.now(),
    version: VERSION,
    host: hostname(),
    placement: isCluster ? 'Redis Cluster' : `${rule} placement`,
    clients: clients.count,
    warnings: warningsOf(sources),
    shards: shards.map((it) => shardView(it, trafficHistory, pins)),
    points: trafficHistory.points,
    events: events.sort((a, b) => b.endedAt - a.endedAt).slice(0, SHOWN.events),
    slowLog: {
      thresholdMs: settings.slowLog.thresholdMs,
      entries: sources.slowLog.entries
        .slice(0, SHOWN.slowCommands)
        .map((it) => slowCommandView(it, settings.page.sampleKeys)),
    },
    keys: settings.page.sampleKeys ? keys : null,
    cache: cache && { ...cache.counters, bytes: cache.bytes },
    prefixToCache: settings.page.sampleKeys
      ? prefixToCache(hotKeys, settings.cache.prefixes)
      : null,
    refusals: shownRefusals(clients.refusals.rows),
    move: migrator && {
      to: migrator.migrationMap.to.shardIndexes.map((place) => shards[place]!.context.name),
      progress: layoutMonitor.progress,
    },
  };
}
