// INFO: the fields that client libraries read, and the proxy's own counters.

import { formatAddress } from '../../io/address.js';
import { verbatim } from '../../resp/encode.js';
import type { ShardCounters } from '../../shard/context.js';
import type { Shard } from '../../shard/shard.js';
import type { Handler, Scope } from '../client.js';

type Section = Readonly<Record<string, string | number>>;

const COUNTERS: Readonly<Record<string, keyof ShardCounters>> = {
  master_reads: 'masterReads',
  replica_reads: 'replicaReads',
  miss_fallbacks: 'missFallbacks',
  failovers: 'failovers',
  resent_writes: 'resentWrites',
  in_doubt_writes: 'inDoubtWrites',
  lost_writes: 'lostWrites',
};

function describe({ context, topology, holdCause, replicasInRotation }: Shard): string {
  const master = topology.kind === 'unknown' ? 'unknown' : formatAddress(topology.master);
  const state = holdCause === null ? 'serving' : 'holding';
  return `name=${context.name},master=${master},state=${state},replicas_in_rotation=${replicasInRotation}`;
}

function proxySection({ settings, layout: { shards } }: Scope): Section {
  const total = (counter: keyof ShardCounters): number =>
    shards.reduce((sum, shard) => sum + shard.context.counters[counter], 0);
  return {
    placement: settings.placement,
    shards: shards.length,
    ...Object.fromEntries(
      Object.entries(COUNTERS).map(([name, counter]) => [name, total(counter)]),
    ),
    ...Object.fromEntries(shards.map((shard, n) => [`shard${n}`, describe(shard)])),
  };
}

function sectionsOf(scope: Scope): Readonly<Record<string, Section>> {
  return {
    Server: {
      redis_version: scope.server.version,
      redis_mode: 'standalone',
      process_id: process.pid,
      uptime_in_seconds: Math.floor(process.uptime()),
    },
    Clients: { connected_clients: scope.clientCount },
    Persistence: { loading: 0 },
    Replication: { role: 'master', connected_slaves: 0 },
    Cluster: { cluster_enabled: 0 },
    Keelway: proxySection(scope),
  };
}

export const info: Handler = (_, args, client, scope) => {
  const wanted = Array.from({ length: args.count - 1 }, (_, n) => args.word(n + 1));
  const wantsAll =
    wanted.length === 0 || wanted.some((name) => ['all', 'default', 'everything'].includes(name));
  const text = Object.entries(sectionsOf(scope))
    .filter(([title]) => wantsAll || wanted.includes(title.toLowerCase()))
    .map(([title, fields]) => {
      const lines = Object.entries(fields).map(([name, value]) => `${name}:${value}\r\n`);
      return `# ${title}\r\n${lines.join('')}`;
    })
    .join('\r\n');
  client.reply(verbatim(text, client.caller.lane.protocol));
};
