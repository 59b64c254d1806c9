// INFO, which reports the masters' merged figures as those of one standalone server, and adds the
// proxy's own.

import { formatAddress } from '../../io/address.js';
import { droppedLogLines } from '../../log.js';
import { verbatim, type Word } from '../../resp/encode.js';
import type { ShardCounts } from '../../shard/counters.js';
import { Caller } from '../../shard/request.js';
import { askMaster } from '../../shard/send-and-await.js';
import type { Shard } from '../../shard/shard.js';
import type { Client, Handler, ProxyContext } from '../routing/context.js';
import { addOwnCalls } from './command-stats.js';
import { addOwnErrors } from './error-stats.js';
import { formatInfo, mergeInfo, parseInfo, type Section, type Sections } from './info-merge.js';

type Fields = Readonly<Record<string, string | number>>;

/**
 * A master that takes longer than this is left out. Libraries send INFO as they connect, so a shard
 * in trouble must not delay it.
 */
const MAX_WAIT_MS = 1000;
/** These fields are removed, because they describe a node that the client is not connected to. */
const NODE_FIELDS = ['executable', 'config_file'];

const COUNTERS: Readonly<Record<string, keyof ShardCounts>> = {
  master_reads: 'masterReads',
  replica_reads: 'replicaReads',
  miss_fallbacks: 'missFallbacks',
  failovers: 'failovers',
  resent_writes: 'resentWrites',
  in_doubt_writes: 'inDoubtWrites',
  lost_writes: 'lostWrites',
  abandoned_commands: 'abandonedCommands',
  unconfirmed_writes: 'unconfirmedWrites',
};

function describe({ context, topology, holdCause, replicasInRotation }: Shard): string {
  const master = topology.kind === 'unknown' ? 'unknown' : formatAddress(topology.master);
  const state = holdCause === null ? 'serving' : 'holding';
  return `name=${context.name},master=${master},state=${state},replicas_in_rotation=${replicasInRotation}`;
}

function proxyFields({ router, layoutHealth, cache }: ProxyContext, missing: number): Fields {
  const { shards } = router;
  const total = (counter: keyof ShardCounts): number =>
    shards.reduce((sum, shard) => sum + shard.context.counters[counter], 0);
  return {
    placement: router.isCluster ? 'cluster' : router.rule,
    layout_epoch: router.epoch,
    layout_moving: Number(router.isResharding),
    config_stale: Number(layoutHealth.isFileStale),
    disagreeing_proxies: layoutHealth.disagreeingProxies,
    hidden_keys: layoutHealth.hiddenKeys,
    shards: shards.length,
    shards_missing_from_totals: missing,
    ...Object.fromEntries(Object.entries(COUNTERS).map(([name, it]) => [name, total(it)])),
    cache_hits: cache?.counters.hits ?? 0,
    cache_misses: cache?.counters.misses ?? 0,
    cache_invalidations: cache?.counters.invalidations ?? 0,
    cache_evictions: cache?.counters.evictions ?? 0,
    cache_bytes: cache?.bytes ?? 0,
    dropped_log_lines: droppedLogLines(),
    ...Object.fromEntries(shards.map((shard, n) => [`shard${n}`, describe(shard)])),
  };
}

export function serverFields(client: Client, proxy: ProxyContext): Fields {
  const uptime = Math.floor(process.uptime());
  return {
    redis_version: proxy.catalog.server.version,
    redis_mode: client.listener.mode,
    process_id: process.pid,
    run_id: proxy.runId,
    tcp_port: Number(client.facts.localAddress.split(':').at(-1)),
    uptime_in_seconds: uptime,
    uptime_in_days: Math.floor(uptime / 86_400),
  };
}

/** The masters' counts cannot be added up, since a tracking client has links to several of them. */
function trackingClientsOf({ clients }: ProxyContext): number {
  let count = 0;
  for (const { tracking } of clients.values()) if (tracking !== null) count++;
  return count;
}

/**
 * Gives the fields that the proxy fills in itself. They replace the masters' fields of the same
 * name, and are the whole reply when no master answers.
 */
function ownFields(client: Client, proxy: ProxyContext, missing: number): Record<string, Fields> {
  return {
    Server: serverFields(client, proxy),
    Clients: { connected_clients: proxy.clients.size, tracking_clients: trackingClientsOf(proxy) },
    Persistence: { loading: 0 },
    Replication: { role: 'master', connected_slaves: 0, master_repl_offset: 0 },
    Cluster: { cluster_enabled: Number(client.listener.mode === 'cluster') },
    Keelway: proxyFields(proxy, missing),
  };
}

function askForInfo(
  shard: Shard,
  caller: Caller,
  words: readonly Word[],
): Promise<Sections | null> {
  if (!shard.isServing) return Promise.resolve(null);
  return new Promise((resolve) => {
    const timer = shard.context.runtime.after(MAX_WAIT_MS, () => resolve(null));
    void askMaster(shard, caller, words).then((reply) => {
      timer.cancel();
      resolve(typeof reply === 'string' ? parseInfo(reply) : null);
    });
  });
}

/** A client that is kept to one database sees no other, and calls its own 0. */
function showAsDatabaseZero(keyspace: Section | undefined, db: number): void {
  const own = keyspace?.get(`db${db}`);
  keyspace?.clear();
  if (own !== undefined) keyspace!.set('db0', own);
}

/** Subtracts the layout record's key from a master's count of keys. */
function withoutRecord(report: Sections, db: number): Sections {
  const keyspace = report.get('Keyspace');
  const [, count, rest] = /^keys=(\d+)(.*)/.exec(keyspace?.get(`db${db}`) ?? '') ?? [];
  if (count === '1') keyspace!.delete(`db${db}`);
  else if (count !== undefined) keyspace!.set(`db${db}`, `keys=${Number(count) - 1}${rest!}`);
  return report;
}

export const info: Handler = async (_command, args, client, proxy) => {
  const { router, profiles, settings } = proxy;
  const wanted = args.rest(1).map((name) => name.toString().toLowerCase());
  const wantsAll =
    wanted.length === 0 || wanted.some((it) => /^(all|default|everything)$/.test(it));
  const needsMasters = wantsAll || wanted.some((name) => name !== 'keelway');
  // INFO uses a caller of its own. A request that times out here stays at its shard, and the client
  // may change its link profile meanwhile.
  const caller = new Caller(
    client.caller.id,
    profiles.of(client.caller.id, 2, settings.backend.db),
  );
  const reports = await Promise.all(
    (needsMasters ? router.shards : []).map((shard) => askForInfo(shard, caller, args.rest(0))),
  );

  const sections = mergeInfo(
    reports
      .map((report, n) =>
        report && router.hasRecordKey(router.shards[n]!)
          ? withoutRecord(report, settings.backend.db)
          : report,
      )
      .filter((report) => report !== null),
  );
  for (const name of NODE_FIELDS) sections.get('Server')?.delete(name);
  // This is Valkey's name for `redis_mode`.
  if (sections.get('Server')?.has('server_mode'))
    sections.get('Server')!.set('server_mode', client.listener.mode);
  sections.get('Replication')?.clear();
  if (client.onlyDb !== null) showAsDatabaseZero(sections.get('Keyspace'), client.onlyDb);
  const commandStats = sections.get('Commandstats');
  if (commandStats !== undefined) addOwnCalls(commandStats, proxy);
  addOwnErrors(sections, proxy.ownErrors, (it) => wantsAll || wanted.includes(it.toLowerCase()));
  const missing = router.shards.filter(
    (shard, n) => !shard.isServing || reports[n] === null,
  ).length;
  for (const [title, fields] of Object.entries(ownFields(client, proxy, missing))) {
    if (!wantsAll && !wanted.includes(title.toLowerCase())) continue;
    const section = sections.get(title) ?? new Map<string, string>();
    for (const [name, value] of Object.entries(fields)) section.set(name, String(value));
    sections.set(title, section);
  }
  client.reply(verbatim(formatInfo(sections), client.protocol));
};
