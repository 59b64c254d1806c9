// The type of a server's address, and the functions that format and compare addresses.

import { BlockList, isIP } from 'node:net';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export interface Address {
  /** A host name, or an IPv4 or IPv6 address without brackets. For a Unix socket it is the path, and the port is 0. */
  readonly host: string;
  readonly port: number;
}

export function isSocketPath(host: string): boolean {
  return host.startsWith('/');
}

/** Removes the port from an address as CLIENT LIST shows it. An IPv6 host keeps its brackets. */
export function withoutPort(clientAddress: string): string {
  return clientAddress.replace(/:\d+$/, '');
}

export function isHostName(host: string): boolean {
  return isIP(host) === 0 && !isSocketPath(host);
}

/** Gives the options with which `net.connect` reaches an address. */
export function connectOptionsFor({ host, port }: Address): Address | { path: string } {
  return isSocketPath(host) ? { path: host } : { host, port };
}

export function formatAddress({ host, port }: Address): string {
  if (isSocketPath(host)) return host;
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isSameAddress(a: Address | null, b: Address | null): boolean {
  return a?.host === b?.host && a?.port === b?.port;
}

export function overlap(a: readonly Address[], b: readonly Address[]): boolean {
  return a.some((address) => b.some((other) => isSameAddress(address, other)));
}

/** True for `0.0.0.0` and `::`, which stand for every address of the machine. */
export function isWildcard(host: string): boolean {
  return /^[0.:]+$/.test(host);
}

export function isLoopback(host: string): boolean {
  return (
    host.toLowerCase() === 'localhost' || LOOPBACK.check(host, host.includes(':') ? 'ipv6' : 'ipv4')
  );
}
