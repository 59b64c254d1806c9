// `Settings` is the type of the effective settings, which are validated and have every default
// filled in. It is derived from schema.ts, and spells out only the settings that parse.ts changes
// after validating them.

import type { AddressMap } from '../io/address-map.js';
import type { Address } from '../io/address.js';
import type { ParsedConfig, SectionName } from './schema.js';

export type { Credentials } from './endpoint.js';
export type { UserSettings } from './user-entry.js';

/** A section as the proxy sees it. The text of a `passwordFile` has been moved into `password`. */
type Section<Parsed> = Readonly<Omit<Parsed, 'passwordFile'>>;

/** A section whose `Computed` settings are always present, because parse.ts gives them defaults. */
type SectionWith<Parsed, Computed extends keyof Parsed> = Section<Parsed> &
  Readonly<Required<Pick<Parsed, Computed>>>;

/** The type that each top-level key has when parse.ts leaves it as it was validated. */
type Unchanged = {
  readonly [Key in keyof ParsedConfig]: Key extends SectionName
    ? Section<ParsedConfig[Key]>
    : ParsedConfig[Key];
};

/** The top-level keys whose values parse.ts converts or completes. */
interface Completed {
  readonly sentinels: readonly Address[];
  readonly shards: readonly ShardSettings[];
  /** The seed nodes of a Redis Cluster. The list is empty unless the backend is a cluster. */
  readonly cluster: readonly Address[];
  readonly hashTags: boolean;
  readonly failover: SectionWith<ParsedConfig['failover'], 'holdMs' | 'extendHold'>;
  readonly backend: SectionWith<ParsedConfig['backend'], 'db' | 'tls'> & SocketSettings;
  readonly sentinel: SectionWith<ParsedConfig['sentinel'], 'tls'> & SocketSettings;
}

/** A reload changes a running proxy's sections in place, so read a value each time it is needed. */
export interface Settings extends Omit<Unchanged, keyof Completed>, Completed {}

export type Limits = Settings['limits'];

export interface ShardSettings {
  /** The master's name in Sentinel, which is also the name that placement hashes. */
  readonly name: string;
  readonly weight: number;
  /** The address of a fixed node. It is absent for a shard that Sentinel monitors. */
  readonly address?: Address;
}

/** How to use TLS towards a node or a sentinel. */
export type TlsClientSettings = Pick<
  SectionWith<ParsedConfig['backend'], 'tls'>,
  'tls' | 'caFile' | 'certFile' | 'keyFile' | 'serverName'
>;

/** All that is needed to open a socket to a node or a sentinel. */
export interface SocketSettings extends TlsClientSettings {
  /** The top-level `addressMap`, repeated here so that it reaches every place that connects. */
  readonly addressMap?: AddressMap;
}
