// Writes the lines of redis.conf and sentinel.conf for a local fleet.

import { createHash } from 'node:crypto';
import { formatAddress, isSameAddress } from '../../io/address.js';
import type { Address } from '../../io/address.js';
import { findRedis } from './redis-binary.js';
import type { FleetTls } from './tls.js';

export const DEFAULT_HOST = '127.0.0.1';

export interface NodeOptions {
  /** 127.0.0.1 by default. */
  readonly host?: string;
  readonly password?: string;
  /** For nodes and sentinels alike. */
  readonly tls?: FleetTls;
  /** Lines for the end of each redis.conf, where they beat the defaults. */
  readonly nodeConfig?: readonly string[];
  /** The CPUs to run on, as `taskset -c` takes them. */
  readonly cpu?: number | string;
}

export interface SentinelOptions {
  /** 1000 by default. */
  readonly downAfterMs?: number;
  /** 5000 by default. After a split vote, Sentinel waits twice this long to try again. */
  readonly failoverTimeoutMs?: number;
  readonly sentinelPassword?: string;
  /** Lines for the end of each sentinel.conf. */
  readonly sentinelConfig?: readonly string[];
}

export interface ClusterNodeOptions extends NodeOptions {
  /** 15,000 by default, as in Redis, so that a busy machine causes no failover. */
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
    // Otherwise spare replicas change masters, and a master that gives up its last slot turns replica.
    ...(findRedis().majorVersion >= 7 ? ['cluster-allow-replica-migration no'] : []),
    ...(options.tls ? ['tls-cluster yes'] : []),
    ...nodeConfig(options, self),
  ];
}

/** `group` is every sentinel. Naming them saves the two seconds until their first hello. */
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
