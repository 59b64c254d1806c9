// Opens the proxy's port or Unix socket, with or without TLS.

import { createServer, type Server, type Socket } from 'node:net';
import {
  createServer as createTlsServer,
  Server as TlsServer,
  type SecureContextOptions,
} from 'node:tls';
import type { Settings } from '../config/settings.js';
import { throttled, type Logger } from '../log.js';
import { BACKLOG, bindServer, type Endpoint } from './bind.js';

export interface Listener {
  /** With the real port in place of 0. */
  readonly address: Endpoint;
  /** Takes up new certificates and limits. */
  reconfigure(): void;
  close(): void;
  /** Once the clients are gone: ends the connections that never finished their TLS handshake. */
  cutOff(): void;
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

export async function listen(
  settings: Settings,
  log: Logger,
  accept: (socket: Socket) => void,
): Promise<Listener> {
  const server = serverFor(settings, log, accept);
  const address = await bindServer(server, settings.listen, settings.socketMode, '--listen');
  const underlying = new Set<Socket>();
  if (server instanceof TlsServer) {
    server.on('connection', (socket: Socket) => {
      underlying.add(socket.once('close', () => underlying.delete(socket)));
    });
  }
  const warn = throttled(log);
  server.on('error', ({ message }: Error) => warn({ cause: message }, 'cannot accept a client'));
  // Connections that are still in their handshake are not clients yet, and need a bound of their own.
  const limitHandshakes = (): void =>
    void (server.maxConnections = settings.limits.clients + BACKLOG);
  limitHandshakes();
  return {
    address,
    reconfigure() {
      limitHandshakes();
      if (server instanceof TlsServer) server.setSecureContext(certificatesOf(settings));
    },
    close: () => void server.close(),
    cutOff() {
      for (const socket of underlying) socket.destroy();
    },
  };
}
