// Tells from their addresses whether servers share a machine. No I/O.

import type { Address } from '../../io/address.js';

export function isLoopback({ host }: Address): boolean {
  return /^(localhost|::1|(::ffff:)?127(\.\d+){3})$/i.test(host);
}

/** The host of them all, if there are several and they have but one. */
export function sharedHostOf(addresses: readonly Address[]): string | null {
  const hosts = new Set(addresses.map((it) => (isLoopback(it) ? 'loopback' : it.host)));
  return addresses.length > 1 && hosts.size === 1 ? addresses[0]!.host : null;
}
