// Opens one port or Unix socket for clients, with or without TLS.

import { createServer, type Server, type Socket } from 'node:net';
import {
  createServer as createTlsServer,
  Server as TlsServer,
  type SecureContextOptions,
} from 'node:tls';
import type { Settings } from '../config/settings.js';
import { StreamSocket, type ClientSocket } from '../io/client-socket.js';
import { acceptRawSockets } from '../io/raw-socket.js';
import { throttled, type Logger } from '../log.js';
import { BACKLOG, bindServer, type BindOptions, type Endpoint } from './bind.js';

const KEEP_ALIVE_SECONDS = 60;

export interface Listener {
  /** The address that is listened on. If port 0 was configured, this has the real port. */
  readonly address: Endpoint;
  /** Applies new certificates and limits after a reload. */
  reconfigure(): void;
  close(): void;
  /**
   * Destroys the connections that never finished their TLS handshake. Call this only once the
   * clients are closed, since it destroys their sockets too.
   */
  destroyTlsSockets(): void;
}

function certificatesOf({ tls }: Settings): SecureContextOptions {
  return { cert: tls.certFile?.text, key: tls.keyFile?.text, ca: tls.clientCaFile?.text };
}

function serverFor(settings: Settings, log: Logger, accept: (socket: Socket) => void): Server {
  // Sockets may be half-open, so that a client which has ended its input still gets its replies.
  const options = {
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 1000 * KEEP_ALIVE_SECONDS,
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
      // A TCP health check connects and disconnects at once, which is not worth a warning.
      const cause = String(socket.authorizationError ?? error.code);
      if (cause !== 'ECONNRESET') warn({ cause }, 'a TLS handshake failed');
      socket.destroy();
    },
  );
}

/** `flag` is the flag or setting that chooses another endpoint, for the error if this one is taken. */
export async function listen(
  endpoint: Endpoint,
  flag: string,
  binding: BindOptions,
  settings: Settings,
  log: Logger,
  accept: (socket: ClientSocket) => void,
): Promise<Listener> {
  const server = serverFor(settings, log, (socket) => accept(new StreamSocket(socket)));
  const address = await bindServer(server, endpoint, binding, flag);
  const underlying = new Set<Socket>();
  if (server instanceof TlsServer) {
    server.on('connection', (socket: Socket) => {
      underlying.add(socket.once('close', () => underlying.delete(socket)));
    });
  } else {
    acceptRawSockets(server, KEEP_ALIVE_SECONDS, accept);
  }
  const warn = throttled(log);
  server.on('error', ({ message }: Error) => warn({ cause: message }, 'cannot accept a client'));
  // Connections that are still in their TLS handshake do not count as clients yet, so they need a
  // limit of their own.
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
    destroyTlsSockets() {
      for (const socket of underlying) socket.destroy();
    },
  };
}
