// Tells from their addresses whether servers share a machine. No I/O.

import type { Address } from '../../io/address.js';

export function isLoopback({ host }: Address): boolean {
  return /^(localhost|::1|(::ffff:)?127(\.\d+){3})$/i.test(host);
}

/** Returns the host that two or more addresses all share, or null if there is no such host. */
export function sharedHostOf(addresses: readonly Address[]): string | null {
  const hosts = new Set(addresses.map((it) => (isLoopback(it) ? 'loopback' : it.host)));
  return addresses.length > 1 && hosts.size === 1 ? addresses[0]!.host : null;
}
