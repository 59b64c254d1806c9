// The effective settings: validated, with every default filled in.

import type { AddressMap } from '../io/address-map.js';
import type { Address } from '../io/address.js';
import type { PlacementName } from '../placement/placement.js';
import type { LoadedFile } from './files.js';

export interface ShardSettings {
  /** The master's name in Sentinel, and the name that placement hashes. */
  readonly name: string;
  readonly weight: number;
  /** A fixed node, which needs no Sentinel. */
  readonly address?: Address;
}

export interface Credentials {
  readonly username?: string;
  readonly password?: string;
}

export interface TlsClientSettings {
  readonly tls: boolean;
  /** In place of the system's authorities. */
  readonly caFile?: LoadedFile;
  readonly certFile?: LoadedFile;
  readonly keyFile?: LoadedFile;
  /** The name that the certificate must have, in place of the address. */
  readonly serverName?: string;
}

/** All that is needed to open a socket to a node or a sentinel. */
export interface SocketSettings extends TlsClientSettings {
  /** The top-level `addressMap`, repeated here so that it reaches every place that connects. */
  readonly addressMap?: AddressMap;
}

export interface UserSettings {
  readonly name: string;
  readonly password: string;
  /** Such as `get`, `config|get`, `@read` or `-keys`, in order. */
  readonly commands: readonly string[];
  readonly keys: readonly string[];
  readonly channels: readonly string[];
}

export interface Limits {
  readonly requestBytes: number;
  readonly arguments: number;
  readonly inlineBytes: number;
  readonly replyBytes: number;
  readonly listReplyBytes: number;
  readonly replyDepth: number;
  readonly clientOutputBytes: number;
  readonly totalBufferBytes: number;
  readonly heldCommands: number;
  readonly clients: number;
  readonly borrowedLinks: number;
  readonly authTimeoutMs: number;
  readonly subscriberBytes: number;
  readonly scriptCacheBytes: number;
}

/** A reload changes a running proxy's sections in place, so read a value each time it is needed. */
export interface Settings {
  readonly listen: Address | { readonly path: string };
  readonly socketMode?: number;
  /** Where the probes, the metrics and the page are served. */
  readonly admin?: Settings['listen'];
  readonly sentinels: readonly Address[];
  readonly shards: readonly ShardSettings[];
  /** The seeds of a Redis Cluster, in place of sentinels and shards. */
  readonly cluster: readonly Address[];
  readonly addressMap?: AddressMap;
  readonly placement: PlacementName;
  readonly hashTags: boolean;
  readonly allowDisagreement: boolean;
  readonly reads: {
    readonly from: 'replica' | 'master';
    readonly onMiss: 'master' | 'nil';
    readonly maxLagMs: number;
  };
  readonly writes: { readonly ack: 'master' | 'replica' | 'replica-if-any' };
  readonly failover: {
    readonly holdMs: number;
    /** A shard's hold is made to outlast its `down-after-milliseconds`, whatever `holdMs` says. */
    readonly extendHold: boolean;
    readonly failFast: boolean;
    readonly inspectBacklog: boolean;
    readonly onMasterRestart: 'accept' | 'promote';
  };
  readonly transactions: { readonly crossShard: 'refuse' | 'split' };
  readonly scripts: { readonly keys: 'tagged' | 'declared' };
  /** Names in lower case, such as `keys` or `config|set`. */
  readonly commands: { readonly allow: readonly string[]; readonly deny: readonly string[] };
  readonly limits: Limits;
  readonly backend: Credentials &
    SocketSettings & {
      readonly db: number;
      readonly connectTimeoutMs: number;
      readonly timeoutMs: number;
      readonly linksPerNode: number;
    };
  readonly sentinel: Credentials &
    SocketSettings & { readonly timeoutMs: number; readonly pollMs: number };
  readonly auth: {
    readonly password?: string;
    readonly users: readonly UserSettings[];
    readonly allowRemoteWithoutPassword: boolean;
  };
  readonly tls: {
    readonly certFile?: LoadedFile;
    readonly keyFile?: LoadedFile;
    readonly clientCaFile?: LoadedFile;
  };
  readonly page: { readonly password?: string; readonly sampleKeys: boolean };
  readonly shutdown: { readonly timeoutMs: number };
  readonly log: {
    readonly level: 'debug' | 'info' | 'warn' | 'error' | 'silent';
    readonly format: 'auto' | 'json' | 'pretty';
  };
}
