// The addresses and ids that sentinel and cluster listeners give their clients.

import { createHash } from 'node:crypto';
import { isIPv6 } from 'node:net';
import type { ListenerSettings } from '../../../config/listener-entry.js';
import { isWildcard, type Address } from '../../../io/address.js';

/**
 * Reads a client's `localAddress`. An IPv4 client of an IPv6 socket gets the plain IPv4 form, and a
 * zone is dropped because it means nothing on the client's machine. A Unix socket has no address.
 */
function parseReached(localAddress: string): Address | null {
  const [, host = '', port] =
    /^\[?(?:::ffff:(?=.*\.))?([^\]%]*).*:(\d+)$/i.exec(localAddress) ?? [];
  return port === undefined || port === '0' ? null : { host, port: Number(port) };
}

/** Gives the host at which a client that has reached `reached` finds a port that is bound to `bound`. */
function hostFor(bound: string, reached: Address | null): string {
  if (!isWildcard(bound)) return bound;
  // `0.0.0.0` takes no IPv6 clients. The settings are refused unless such a client is on this machine.
  const isReachable = reached !== null && (isIPv6(bound) || !isIPv6(reached.host));
  return isReachable ? reached.host : '127.0.0.1';
}

/**
 * Gives the address to which a client is sent for the listener `target`. `localAddress` is where the
 * client is connected now, and `announce` overrides the host, or both the host and the port.
 */
export function addressFor(
  { listen }: ListenerSettings,
  localAddress: string,
  announce?: ListenerSettings['announce'],
): Address {
  // The settings are refused unless a Unix socket is announced with a host and a port.
  const bound = 'path' in listen ? { host: '', port: 0 } : listen;
  return {
    host: announce?.host ?? hostFor(bound.host, parseReached(localAddress)),
    port: announce?.port ?? bound.port,
  };
}

/**
 * Makes a node's id of 40 hex digits. Only settings go into it, and no address that a proxy is
 * bound to, so it survives a restart and is the same on all proxies with these settings.
 */
export function idFrom(...settings: unknown[]): string {
  return createHash('sha1').update(JSON.stringify(settings)).digest('hex');
}
