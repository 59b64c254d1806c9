// Finds settings that are each valid alone but cannot work together.

import { isDeepStrictEqual } from 'node:util';
import { formatAddress, isLoopback } from '../io/address.js';
import { hashesOf } from '../placement/placement.js';
import { isKeyOf } from './file-fields.js';
import { listenerConflicts } from './listener-conflicts.js';
import { pinConflicts } from './pin-conflicts.js';
import type { Path, Problem } from './problem.js';
import type { ParsedConfig } from './schema.js';
import type { Settings } from './settings.js';

export function findConflicts(settings: Settings): Problem[] {
  const fleet = settings.cluster.length > 0 ? clusterConflicts : shardConflicts;
  return [
    ...fleet(settings),
    ...pinConflicts(settings),
    ...listenerConflicts(settings),
    ...accessConflicts(settings),
    ...tlsConflicts(settings),
  ];
}

/** Checks the placement's settings as they were written, before their defaults are dropped. */
export function* ruleConflicts(config: ParsedConfig): Generator<Problem> {
  const { placement, hash, hashTags, hashTagDelimiters } = config;
  const hashes = hashesOf(placement);
  if (hash !== undefined && !hashes.includes(hash)) {
    const cause =
      hashes.length === 0
        ? `cannot be chosen with placement ${placement}; for twemproxy's keys, set placement to ketama or modulo`
        : `must be ${hashes.join(' or ')} with placement ${placement}`;
    yield { path: ['hash'], cause };
  }
  if (hashTags === false && hashTagDelimiters !== undefined) {
    yield { path: ['hashTagDelimiters'], cause: 'has no effect with hashTags: false; keep one' };
  }
}

function* clusterConflicts(settings: Settings): Generator<Problem> {
  for (const name of ['sentinels', 'shards'] as const) {
    const cause = `takes the place of sentinels and shards, and ${name} is set as well; keep one`;
    if (settings[name].length > 0) yield { path: ['cluster'], cause };
  }
  const own = 'with cluster: Redis Cluster places keys itself, by slot and hash tag';
  if (settings.placement !== 'slots')
    yield { path: ['placement'], cause: `cannot be ${settings.placement} ${own}` };
  else if (!settings.hashTags) yield { path: ['hashTags'], cause: `cannot be false ${own}` };
  if (settings.hashTagDelimiters !== undefined)
    yield { path: ['hashTagDelimiters'], cause: `must be "{}" ${own}` };
  if (settings.failover.onMasterRestart === 'promote') {
    yield {
      path: ['failover', 'onMasterRestart'],
      cause: 'cannot be promote with cluster: it takes Sentinel; give the nodes an AOF instead',
    };
  }
  if (settings.backend.db !== 0) {
    yield {
      path: ['backend', 'db'],
      cause: 'must be 0 with cluster: Redis Cluster has no other database',
    };
  }
}

function* shardConflicts({ shards, sentinels, writes }: Settings): Generator<Problem> {
  if (shards.length === 0) {
    const cause =
      'none given; name at least one in the config or with --shard, or give a --cluster';
    yield { path: ['shards'], cause };
  }
  if (shards.length > 0 && shards.every(({ weight }) => weight === 0)) {
    yield {
      path: ['shards'],
      cause: 'all have weight 0, so keys that are not pinned have no shard',
    };
  }
  const seen = new Set<string>();
  for (const [i, { name }] of shards.entries()) {
    if (seen.has(name)) yield { path: ['shards', i], cause: `shard "${name}" is listed twice` };
    seen.add(name);
  }
  const monitored = shards.findIndex(({ address }) => address === undefined);
  if (monitored >= 0 && sentinels.length === 0) {
    yield {
      path: ['shards', monitored],
      cause:
        `no sentinels are given to find shard "${shards[monitored]!.name}"; ` +
        'set sentinels (--sentinel), or give the shard an address',
    };
  }
  const fixed = shards.find(({ address }) => address !== undefined);
  if (fixed && writes.ack === 'replica') {
    yield {
      path: ['writes', 'ack'],
      cause:
        `cannot be replica: shard "${fixed.name}" has a fixed address, so no known replicas; ` +
        'put it under Sentinel, or use master',
    };
  }
}

function* accessConflicts(settings: Settings): Generator<Problem> {
  const { listen, auth } = settings;
  const requiresLogin =
    auth.password !== undefined || auth.users.length > 0 || settings.tls.clientCaFile;
  const isOpen = !requiresLogin && !auth.allowRemoteWithoutPassword;
  const endpoints = [
    { endpoint: listen, path: ['listen'] as Path },
    ...settings.listeners.map((it, i) => ({
      endpoint: it.listen,
      path: ['listeners', i, 'listen'] as Path,
    })),
  ];
  for (const [n, { endpoint, path }] of endpoints.entries()) {
    if (isOpen && 'host' in endpoint && !isLoopback(endpoint.host)) {
      yield {
        path,
        cause:
          `${formatAddress(endpoint)} would let other machines in without a password; ` +
          'set auth.password (KEELWAY_AUTH_PASSWORD), or auth.allowRemoteWithoutPassword: true',
      };
    }
    if ('port' in endpoint && endpoint.port === 0) continue;
    const name = n === 0 ? 'listen' : `listeners[${n - 1}].listen`;
    if (isDeepStrictEqual(settings.admin, endpoint))
      yield {
        path: ['admin'],
        cause: `is the same as ${name}; give it a port of its own, such as 9380`,
      };
    if (endpoints.slice(0, n).some((it) => isDeepStrictEqual(it.endpoint, endpoint)))
      yield { path, cause: 'is listened on already; give it a port of its own' };
  }
  if (settings.socketMode !== undefined && endpoints.every(({ endpoint }) => 'host' in endpoint)) {
    yield { path: ['socketMode'], cause: 'is for a Unix socket, and listen is a TCP address' };
  }
  const names = auth.password === undefined ? [] : ['default'];
  for (const [i, { name }] of auth.users.entries()) {
    const where =
      name === 'default' && auth.password !== undefined
        ? 'also has auth.password'
        : 'is listed twice';
    if (names.includes(name))
      yield { path: ['auth', 'users', i], cause: `user "${name}" ${where}` };
    names.push(name);
  }
  for (const section of ['backend', 'sentinel'] as const) {
    const { username, password } = settings[section];
    if (username !== undefined && password === undefined) {
      const cause = `needs ${section}.password as well; for a nopass user, any will do`;
      yield { path: [section, 'username'], cause };
    }
  }
}

function* tlsConflicts(settings: Settings): Generator<Problem> {
  for (const section of ['tls', 'backend', 'sentinel'] as const) {
    const { certFile, keyFile } = settings[section];
    if (certFile && !keyFile) {
      yield { path: [section, 'certFile'], cause: `needs ${section}.keyFile as well` };
    } else if (keyFile && !certFile) {
      yield { path: [section, 'keyFile'], cause: `needs ${section}.certFile as well` };
    } else if (certFile && keyFile && !isKeyOf(certFile, keyFile)) {
      yield { path: [section, 'keyFile'], cause: `is not the key of ${section}.certFile` };
    }
  }
  if (settings.tls.clientCaFile && !settings.tls.certFile && !settings.tls.keyFile) {
    yield { path: ['tls', 'clientCaFile'], cause: 'needs tls.certFile and tls.keyFile as well' };
  }
}
