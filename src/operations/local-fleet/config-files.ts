// Writes the lines of redis.conf and sentinel.conf for a local fleet.

import { createHash } from 'node:crypto';
import { formatAddress, isSameAddress } from '../../io/address.js';
import type { Address } from '../../io/address.js';
import { findRedis } from './redis-binary.js';
import type { FleetTls } from './tls.js';

export const DEFAULT_HOST = '127.0.0.1';

export interface NodeOptions {
  /** The default is 127.0.0.1. */
  readonly host?: string;
  readonly password?: string;
  /** This applies to both nodes and sentinels. */
  readonly tls?: FleetTls;
  /** These lines go at the end of each redis.conf, where they override the defaults. */
  readonly nodeConfig?: readonly string[];
  /** The servers are pinned to these CPUs, written as for `taskset -c`. */
  readonly cpu?: number | string;
}

export interface SentinelOptions {
  /** The default is 1000. */
  readonly downAfterMs?: number;
  /** The default is 5000. After a split vote, Sentinel waits twice this long to try again. */
  readonly failoverTimeoutMs?: number;
  readonly sentinelPassword?: string;
  /** These lines go at the end of each sentinel.conf. */
  readonly sentinelConfig?: readonly string[];
}

export interface ClusterNodeOptions extends NodeOptions {
  /** The default is 15,000, as in Redis, so that a busy machine causes no failover. */
  readonly nodeTimeoutMs?: number;
}

export interface Monitored {
  readonly name: string;
  readonly master: Address;
}

export function nodeConfig(options: NodeOptions, self: Address, master?: Address): string[] {
  return [
    'save ""',
    'appendonly no',
    // After a diskless sync the master may withhold its stream for a second, while both ends
    // already report the link as up.
    'repl-diskless-sync no',
    'repl-diskless-sync-delay 0',
    `replica-announce-ip ${self.host}`,
    ...(findRedis().majorVersion >= 7 ? ['enable-debug-command local'] : []),
    ...secret('requirepass', options.password),
    ...secret('masterauth', options.password),
    ...(master ? [`replicaof ${master.host} ${master.port}`] : []),
    ...(options.nodeConfig ?? []),
  ];
}

export function clusterNodeConfig(options: ClusterNodeOptions, self: Address): string[] {
  return [
    'cluster-enabled yes',
    `cluster-node-timeout ${options.nodeTimeoutMs ?? 15_000}`,
    `cluster-announce-ip ${self.host}`,
    // CLUSTER SLOTS leaves out a replica until its offset is above zero.
    'repl-ping-replica-period 1',
    // With migration on, spare replicas change masters, and a master without slots becomes a
    // replica.
    ...(findRedis().majorVersion >= 7 ? ['cluster-allow-replica-migration no'] : []),
    ...(options.tls ? ['tls-cluster yes'] : []),
    ...nodeConfig(options, self),
  ];
}

/**
 * `group` holds every sentinel. Listing them in the file saves the two seconds to their first
 * hello.
 */
export function sentinelConfig(
  options: NodeOptions & SentinelOptions,
  self: Address,
  group: readonly Address[],
  shards: readonly Monitored[],
): string[] {
  const quorum = Math.floor(group.length / 2) + 1;
  const peers = group.filter((peer) => !isSameAddress(peer, self));
  return [
    `sentinel myid ${sentinelId(self)}`,
    `sentinel announce-ip ${self.host}`,
    ...secret('requirepass', options.sentinelPassword),
    ...shards.flatMap(({ name, master }) => [
      `sentinel monitor ${name} ${master.host} ${master.port} ${quorum}`,
      `sentinel down-after-milliseconds ${name} ${options.downAfterMs ?? 1000}`,
      `sentinel failover-timeout ${name} ${options.failoverTimeoutMs ?? 5000}`,
      ...secret(`sentinel auth-pass ${name}`, options.password),
      ...peers.map(
        (peer) => `sentinel known-sentinel ${name} ${peer.host} ${peer.port} ${sentinelId(peer)}`,
      ),
    ]),
    ...(options.sentinelConfig ?? []),
  ];
}

function sentinelId(address: Address): string {
  return createHash('sha1').update(formatAddress(address)).digest('hex');
}

function secret(directive: string, password: string | undefined): string[] {
  return password === undefined ? [] : [`${directive} ${JSON.stringify(password)}`];
}
