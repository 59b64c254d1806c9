// Sets up TLS for a local fleet: the servers' config lines, and the options for connecting to them.

import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { ConnectionOptions } from 'node:tls';

/** Every server shows this one certificate, both as a server and as another's client. */
export interface FleetTls {
  readonly caFile: string;
  readonly certFile: string;
  readonly keyFile: string;
  /** Clients must show a certificate too. */
  readonly isMutual?: boolean;
}

/** With TLS there is no plain port, so replication and Sentinel's own links use TLS as well. */
export function portConfig(port: number, tls: FleetTls | undefined): string[] {
  if (tls === undefined) return [`port ${port}`];
  return [
    'port 0',
    `tls-port ${port}`,
    `tls-ca-cert-file ${JSON.stringify(resolve(tls.caFile))}`,
    `tls-cert-file ${JSON.stringify(resolve(tls.certFile))}`,
    `tls-key-file ${JSON.stringify(resolve(tls.keyFile))}`,
    `tls-auth-clients ${tls.isMutual ? 'yes' : 'no'}`,
    'tls-replication yes',
  ];
}

export function connectionOptions({ caFile, certFile, keyFile }: FleetTls): ConnectionOptions {
  return {
    ca: readFileSync(caFile),
    cert: readFileSync(certFile),
    key: readFileSync(keyFile),
    // The fleet started this server itself, so its certificate may have any name.
    checkServerIdentity: () => undefined,
  };
}
