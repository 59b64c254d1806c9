// Opens the proxy's port or Unix socket, with or without TLS.

import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { lstat, unlink } from 'node:fs/promises';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import {
  createServer as createTlsServer,
  Server as TlsServer,
  type SecureContextOptions,
} from 'node:tls';
import { isMainThread } from 'node:worker_threads';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../io/address.js';
import { throttled, type Logger } from '../log.js';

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

export interface Listener {
  /** With the real port in place of 0. */
  readonly address: Endpoint;
  /** Takes up new certificates and limits. */
  reconfigure(): void;
  close(): void;
}

function certificatesOf({ tls }: Settings): SecureContextOptions {
  return { cert: tls.certFile?.text, key: tls.keyFile?.text, ca: tls.clientCaFile?.text };
}

function serverFor(settings: Settings, log: Logger, accept: (socket: Socket) => void): Server {
  // Half-open, so that a client which has sent its last command still gets the replies.
  const options = {
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 60_000,
  };
  if (settings.tls.certFile === undefined) return createServer(options, accept);
  const warn = throttled(log);
  const secure = {
    ...options,
    ...certificatesOf(settings),
    requestCert: settings.tls.clientCaFile !== undefined,
    rejectUnauthorized: true,
    handshakeTimeout: settings.limits.authTimeoutMs,
  };
  return createTlsServer(secure, accept).on(
    'tlsClientError',
    (error: NodeJS.ErrnoException, socket) => {
      // A port check connects and leaves, and is no news.
      const cause = String(socket.authorizationError ?? error.code);
      if (cause !== 'ECONNRESET') warn({ cause }, 'a TLS handshake failed');
      socket.destroy();
    },
  );
}

/** The file is created with its mode, so that nobody can connect before a chmod. */
function bind(server: Server, { listen: endpoint, socketMode }: Settings): void {
  const hasMode = 'path' in endpoint && socketMode !== undefined;
  const umask = hasMode && isMainThread ? process.umask(~socketMode & 0o777) : null;
  try {
    server.listen({ ...endpoint, backlog: BACKLOG });
  } finally {
    if (umask !== null) process.umask(umask);
  }
  if (hasMode && server.listening) chmodSync(endpoint.path, socketMode);
}

export async function listen(
  settings: Settings,
  log: Logger,
  accept: (socket: Socket) => void,
): Promise<Listener> {
  const endpoint = settings.listen;
  const server = serverFor(settings, log, accept);
  try {
    if ('path' in endpoint) await removeDeadSocket(endpoint.path);
    bind(server, settings);
    await once(server, 'listening');
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot listen on ${formatEndpoint(endpoint)}: ${CAUSES[code] ?? message}`, {
      cause,
    });
  }
  const warn = throttled(log);
  server.on('error', ({ message }) => warn({ cause: message }, 'cannot accept a client'));
  // Connections that are still in their handshake are not clients yet, and need a bound of their own.
  const limitHandshakes = (): void =>
    void (server.maxConnections = settings.limits.clients + BACKLOG);
  limitHandshakes();
  return {
    address:
      'path' in endpoint
        ? endpoint
        : { host: endpoint.host, port: (server.address() as AddressInfo).port },
    reconfigure() {
      limitHandshakes();
      if (server instanceof TlsServer) server.setSecureContext(certificatesOf(settings));
    },
    close: () => void server.close(),
  };
}
