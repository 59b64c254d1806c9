// Finds the listening sockets that systemd has passed to this process, and says which setting each is for.
// systemd keeps them open while the proxy restarts, so connections wait and are not refused.

import { fstatSync, readFileSync } from 'node:fs';
import { Socket, type AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import type { Settings } from '../config/settings.js';
import { isLoopback, isWildcard } from '../io/address.js';
import { formatEndpoint, type Endpoint, type InheritedSocket } from './bind.js';

const FIRST_FD = 3;

function unixPathOf(fd: number): string | undefined {
  const inode = String(fstatSync(fd).ino);
  const rows = readFileSync('/proc/net/unix', 'utf8').split('\n');
  const fields = rows.map((row) => row.split(/ +/)).find((it) => it[6] === inode);
  return fields?.slice(7).join(' ');
}

function describe(fd: number): InheritedSocket {
  try {
    const path = unixPathOf(fd);
    if (path !== undefined) return { fd, endpoint: { path } };
    // This wrapper never reads, and is never closed, since that would close the descriptor.
    const wrapper = new Socket({ fd, readable: false, writable: false }).unref();
    const { address, port } = wrapper.address() as AddressInfo;
    return { fd, endpoint: { host: address, port } };
  } catch (cause) {
    throw new Error(`descriptor ${fd}, which LISTEN_FDS names, is not a stream socket`, { cause });
  }
}

function isFor(given: Endpoint, wanted: Endpoint): boolean {
  if ('path' in given || 'path' in wanted)
    return 'path' in given && 'path' in wanted && given.path === resolve(wanted.path);
  const isSameHost =
    given.host === wanted.host ||
    (isWildcard(given.host) && isWildcard(wanted.host)) ||
    (wanted.host === 'localhost' && isLoopback(given.host));
  return given.port === wanted.port && isSameHost;
}

/**
 * Returns the socket for each endpoint of the settings that has one. A socket is for the setting that has
 * its address. If one is left over and `listen` has none, it takes the place of `listen`.
 */
export function inheritedSockets(
  settings: Settings,
  { LISTEN_PID, LISTEN_FDS }: NodeJS.ProcessEnv,
): Map<Endpoint, InheritedSocket> {
  const count = Number(LISTEN_PID) === process.pid ? Number(LISTEN_FDS) || 0 : 0;
  const left = Array.from({ length: count }, (_, n) => describe(FIRST_FD + n));
  const found = new Map<Endpoint, InheritedSocket>();
  const { listen, listeners, admin, auth } = settings;
  for (const wanted of [listen, ...listeners.map((it) => it.listen), ...(admin ? [admin] : [])]) {
    const index = left.findIndex(({ endpoint }) => isFor(endpoint, wanted));
    if (index >= 0) found.set(wanted, left.splice(index, 1)[0]!);
  }

  const [spare] = left;
  if (spare === undefined) return found;
  const names = left.map(({ endpoint }) => formatEndpoint(endpoint)).join(' and ');
  if (left.length > 1 || found.has(listen))
    throw new Error(`systemd passed ${names}, which listen, listeners and admin do not name`);
  const needsPassword = 'host' in spare.endpoint && !isLoopback(spare.endpoint.host);
  const isGuarded = auth.password !== undefined || auth.users.length > 0;
  if (needsPassword && !isGuarded && !auth.allowRemoteWithoutPassword) {
    throw new Error(
      `systemd passed ${names}, which would let other machines in without a password; ` +
        'set auth.password, or auth.allowRemoteWithoutPassword: true',
    );
  }
  return found.set(listen, spare);
}
