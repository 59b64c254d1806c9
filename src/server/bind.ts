// Binds a server to a port or a Unix socket, and explains the failure when it cannot.

import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { lstat, unlink } from 'node:fs/promises';
import { connect, type AddressInfo, type Server } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../io/address.js';

export type Endpoint = Settings['listen'];

export interface InheritedSocket {
  readonly fd: number;
  readonly endpoint: Endpoint;
}

export interface BindOptions extends Pick<Settings, 'socketMode' | 'reusePort'> {
  /** The sockets that are open already, by the very endpoint object of the settings that each is for. */
  readonly inherited: ReadonlyMap<Endpoint, InheritedSocket>;
}

/** The listen backlog. Node's default of 511 drops connections when many clients start at once. */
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

/**
 * Removes the socket file that a killed process has left behind. A socket that accepts connections,
 * and any other kind of file, is left alone.
 */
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

/** Says why this version of Node cannot share a port, if it cannot. It would ignore the option in silence. */
export function reusePortObstacle(): string | null {
  const [major, minor] = process.versions.node.split('.').map(Number) as [number, number];
  const isAble = major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12);
  return isAble ? null : `reusePort needs Node 22.12 or later, and this is ${process.version}`;
}

/**
 * A Unix socket is created with its mode already set, so that nobody can connect before the chmod.
 */
function bind(server: Server, endpoint: Endpoint, options: BindOptions): void {
  const { socketMode } = options;
  const reusePort = options.reusePort && 'port' in endpoint;
  const obstacle = reusePort ? reusePortObstacle() : null;
  if (obstacle !== null) throw new Error(obstacle);
  const hasMode = 'path' in endpoint && socketMode !== undefined;
  const umask = hasMode && isMainThread ? process.umask(~socketMode & 0o777) : null;
  try {
    server.listen({ ...endpoint, backlog: BACKLOG, reusePort });
  } finally {
    if (umask !== null) process.umask(umask);
  }
  if (hasMode && server.listening) chmodSync(endpoint.path, socketMode);
}

/**
 * Resolves with the endpoint, which has the real port if port 0 was asked for. `flag` is the
 * command-line flag that the error suggests for choosing another endpoint.
 */
export async function bindServer(
  server: Server,
  endpoint: Endpoint,
  options: BindOptions,
  flag: string,
): Promise<Endpoint> {
  const inherited = options.inherited.get(endpoint);
  try {
    if (inherited === undefined && 'path' in endpoint) await removeDeadSocket(endpoint.path);
    if (inherited === undefined) bind(server, endpoint, options);
    else server.listen({ fd: inherited.fd, backlog: BACKLOG });
    await once(server, 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    const reason = CAUSES[code]?.replace('FLAG', flag) ?? message;
    throw new Error(`cannot listen on ${formatEndpoint(endpoint)}: ${reason}`, { cause });
  }
  if (inherited !== undefined) return inherited.endpoint;
  return 'path' in endpoint
    ? endpoint
    : { host: endpoint.host, port: (server.address() as AddressInfo).port };
}
