// Translates the address that a server announces into the one at which this machine can reach it.

import { isIPv6, SocketAddress } from 'node:net';
import { formatAddress, type Address } from './address.js';

/** An address whose port may be left out, in which case it matches every port of its host. */
export interface AddressPattern {
  readonly host: string;
  readonly port?: number;
}

/** Maps announced addresses, in the form that `patternKey` returns, to reachable ones. */
export type AddressMap = ReadonlyMap<string, AddressPattern>;

/**
 * Returns one spelling for each host. Host names ignore case, and an IPv6 address can be written in
 * many ways.
 */
export function canonicalHost(host: string): string {
  if (!host.includes(':') || host.includes('%') || !isIPv6(host)) return host.toLowerCase();
  return new SocketAddress({ address: host, family: 'ipv6' }).address;
}

export function formatPattern({ host, port }: AddressPattern): string {
  if (port !== undefined) return formatAddress({ host, port });
  return host.includes(':') ? `[${host}]` : host;
}

export function patternKey({ host, port }: AddressPattern): string {
  return formatPattern({ host: canonicalHost(host), port });
}

/**
 * Looks an address up in the map. An entry for the exact address takes precedence over one for its
 * host, and the result is not mapped again.
 */
export function reachableAddress(announced: Address, map: AddressMap | undefined): Address {
  if (map === undefined) return announced;
  const target = map.get(patternKey(announced)) ?? map.get(patternKey({ host: announced.host }));
  return target ? { host: target.host, port: target.port ?? announced.port } : announced;
}
