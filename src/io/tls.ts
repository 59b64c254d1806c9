// The options for a verified TLS connection to a node or a sentinel.

import { isIP } from 'node:net';
import {
  checkServerIdentity,
  createSecureContext,
  type ConnectionOptions,
  type SecureContext,
} from 'node:tls';
import type { TlsClientSettings } from '../config/settings.js';

/** Parsing certificates takes milliseconds, and links can be opened by the thousand. */
const contexts = new WeakMap<TlsClientSettings, { pem: string; context: SecureContext }>();

function contextFor(settings: TlsClientSettings): SecureContext {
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

/** A mismatch shows only as a hang-up or as silence, so the likely cause has to be spelt out. */
export function tlsHint({ tls }: TlsClientSettings, section: string): string {
  return tls
    ? `check that it has TLS, and that it trusts ${section}.certFile if it wants a certificate`
    : `if it wants TLS, set ${section}.tls`;
}

/** Null when the connection is to be plain. */
export function tlsOptionsFor(settings: TlsClientSettings, host: string): ConnectionOptions | null {
  if (!settings.tls) return null;
  const name = settings.serverName ?? host;
  return {
    secureContext: contextFor(settings),
    rejectUnauthorized: true,
    ...(isIP(name) === 0 && { servername: name }),
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
  };
}
