// Builds the options for a verified TLS connection to a node or a sentinel.

import { isIP } from 'node:net';
import {
  checkServerIdentity,
  createSecureContext,
  type ConnectionOptions,
  type SecureContext,
} from 'node:tls';

interface PemFile {
  readonly text: string;
}

/** The settings that `backend` and `sentinel` share. */
export interface TlsOptions {
  readonly tls: boolean;
  readonly caFile?: PemFile;
  readonly certFile?: PemFile;
  readonly keyFile?: PemFile;
  readonly serverName?: string;
}

/**
 * Secure contexts are cached, because parsing certificates takes milliseconds and thousands of
 * links may be opened at once.
 */
const contexts = new WeakMap<TlsOptions, { pem: string; context: SecureContext }>();

function contextFor(settings: TlsOptions): SecureContext {
  const files = {
    ca: settings.caFile?.text,
    cert: settings.certFile?.text,
    key: settings.keyFile?.text,
  };
  const pem = Object.values(files).join('|');
  if (contexts.get(settings)?.pem !== pem) {
    contexts.set(settings, { pem, context: createSecureContext(files) });
  }
  return contexts.get(settings)!.context;
}

/**
 * Returns advice to add to a connection error. A mismatch of TLS settings shows only as a hang-up
 * or as silence, so the message has to name the likely cause.
 */
export function tlsHint({ tls }: TlsOptions, section: string): string {
  return tls
    ? `check that it has TLS, and that it trusts ${section}.certFile if it wants a certificate`
    : `if it wants TLS, set ${section}.tls`;
}

/** Returns the TLS options for a host, or null if the connection does not use TLS. */
export function tlsOptionsFor(settings: TlsOptions, host: string): ConnectionOptions | null {
  if (!settings.tls) return null;
  const name = settings.serverName ?? host;
  return {
    secureContext: contextFor(settings),
    rejectUnauthorized: true,
    ...(isIP(name) === 0 && { servername: name }),
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
  };
}
