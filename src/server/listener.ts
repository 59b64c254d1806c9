// Opens the proxy's port or Unix socket.

import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../io/address.js';

export type Endpoint = Settings['listen'];

/** Node's default of 511 drops connections when a fleet of clients starts at once. */
const BACKLOG = 4096;

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'it is already in use; stop what holds it, or choose another with --listen',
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

export async function listen(
  endpoint: Endpoint,
  onConnection: (socket: Socket) => void,
): Promise<{ server: Server; address: Endpoint }> {
  // Half-open, so that a client which has sent its last command still gets the replies.
  const options = {
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
  };
  const server = createServer(options, onConnection);
  try {
    if ('path' in endpoint) await removeDeadSocket(endpoint.path);
    await once(server.listen({ ...endpoint, backlog: BACKLOG }), 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot listen on ${formatEndpoint(endpoint)}: ${CAUSES[code] ?? message}`, {
      cause,
    });
  }
  if ('path' in endpoint) return { server, address: endpoint };
  return { server, address: { host: endpoint.host, port: (server.address() as AddressInfo).port } };
}
