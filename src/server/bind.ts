// Binds a server to a port or a Unix socket, and says why when it cannot.

import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { lstat, unlink } from 'node:fs/promises';
import { connect, type AddressInfo, type Server } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../io/address.js';

export type Endpoint = Settings['listen'];

/** Node's default of 511 drops connections when a fleet of clients starts at once. */
export const BACKLOG = 4096;

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'it is already in use; stop what holds it, or choose another with FLAG',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'permission denied, or no such directory',
  ENOTFOUND: 'the host name does not resolve',
};

export function formatEndpoint(endpoint: Endpoint): string {
  return 'path' in endpoint ? endpoint.path : formatAddress(endpoint);
}

/** A process that was killed leaves its socket file behind. Any other file is left alone. */
async function removeDeadSocket(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => null))?.isSocket()) return;
  const probe = connect(path);
  const failure = await once(probe, 'connect').then(
    () => null,
    (error: NodeJS.ErrnoException) => error.code,
  );
  probe.destroy();
  if (failure === 'ECONNREFUSED') await unlink(path);
}

/** The file is created with its mode, so that nobody can connect before a chmod. */
function bind(server: Server, endpoint: Endpoint, socketMode: number | undefined): void {
  const hasMode = 'path' in endpoint && socketMode !== undefined;
  const umask = hasMode && isMainThread ? process.umask(~socketMode & 0o777) : null;
  try {
    server.listen({ ...endpoint, backlog: BACKLOG });
  } finally {
    if (umask !== null) process.umask(umask);
  }
  if (hasMode && server.listening) chmodSync(endpoint.path, socketMode);
}

/** Resolves with the real port in place of 0. `flag` is the one that chooses another endpoint. */
export async function bindServer(
  server: Server,
  endpoint: Endpoint,
  socketMode: number | undefined,
  flag: string,
): Promise<Endpoint> {
  try {
    if ('path' in endpoint) await removeDeadSocket(endpoint.path);
    bind(server, endpoint, socketMode);
    await once(server, 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const reason = CAUSES[code]?.replace('FLAG', flag) ?? message;
    throw new Error(`cannot listen on ${formatEndpoint(endpoint)}: ${reason}`, { cause });
  }
  return 'path' in endpoint
    ? endpoint
    : { host: endpoint.host, port: (server.address() as AddressInfo).port };
}
