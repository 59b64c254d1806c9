// Reads an address in the forms that people write: host, host:port, [IPv6]:port or a redis:// URL.
// A mistyped URL can have its password anywhere, so no error here repeats the text.

import { isIP, isIPv6 } from 'node:net';
import type { AddressPattern } from '../io/address-map.js';
import type { Address } from '../io/address.js';
import { BadValue } from './problem.js';

/** A TCP address or the path of a Unix socket. */
export type ListenAddress = Address | { readonly path: string };

export interface Credentials {
  readonly username?: string;
  readonly password?: string;
}

/** An address, along with the credentials, database and TLS flag that its URL gave. */
export interface Endpoint extends Credentials {
  readonly address: Address;
  readonly db?: number;
  readonly tls?: boolean;
}

export const DEFAULT_LISTEN: Address = { host: '127.0.0.1', port: 6380 };
export const MAX_DATABASE = 2 ** 31 - 1;
const ADMIN_PORT = 9380;
const EXAMPLE_PORT = 6379;
const MAX_PORT = 65535;
// This is the size of `sun_path` without its terminator. Node.js silently truncates a longer path.
const MAX_SOCKET_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

export function parseEndpoint(text: string, defaultPort: number): Endpoint {
  const endpoint = parseUrlOrAddress(text, defaultPort);
  if (endpoint.address.port === 0) throw badPort('0');
  return endpoint;
}

/** Reads the address of a fixed node, which may also be the absolute path of a Unix socket. */
export function parseNodeEndpoint(text: string, defaultPort: number): Endpoint {
  const path = /^(?:unix:(?:\/\/)?)?(\/[^@?]*)$/is.exec(text)?.[1];
  if (path === undefined) return parseEndpoint(text, defaultPort);
  return { address: { host: parseSocketPath(path).path, port: 0 } };
}

/** Reads `host:port` or a host alone, which is given no default port. */
export function parseAddressPattern(text: string): AddressPattern {
  if (/[/@]/.test(text)) throw new BadValue('must be host:port or a host, not a URL or a subnet');
  if (/:.*:/.test(text) && !text.startsWith('[')) {
    throw new BadValue('has more than one colon; write IPv6 as "[::1]:6379" or "[::1]"');
  }
  const { host, port } = parseEndpoint(text, EXAMPLE_PORT).address;
  return /:\d+$/.test(text) ? { host, port } : { host };
}

export function parseListener(text: string, defaultPort = DEFAULT_LISTEN.port): ListenAddress {
  if (/^-?\d+$/.test(text)) return { host: DEFAULT_LISTEN.host, port: parsePort(text) };
  if (/^unix:(?!\d+$)/i.test(text)) return parseSocketPath(text.replace(/^unix:(\/\/)?/i, ''));
  if (/^[^:]*(\/|\.sock$)/.test(text)) return parseSocketPath(text);
  if (/^\*?:\d+$/.test(text)) {
    throw new BadValue('needs a host: 127.0.0.1 for this machine alone, or 0.0.0.0 for any');
  }
  const { address, username, password, db, tls } = parseUrlOrAddress(text, defaultPort);
  if (tls)
    throw new BadValue('is written without rediss://; tls.certFile and tls.keyFile turn TLS on');
  if (username !== undefined || password !== undefined) {
    throw new BadValue("takes no credentials; set the clients' password in auth.password");
  }
  if (db) throw new BadValue('takes no database; set it in backend.db');
  return address;
}

export function parseAdmin(text: string): ListenAddress {
  const plain = text.replace(/^http:\/\/([^/]*)\/?$/i, '$1');
  if (/^(true|false|on|off|yes|no)$/i.test(plain) || /@|^(?!unix:)\w+:\/\//i.test(plain)) {
    throw new BadValue(
      'must be a port, host:port or a socket path for plain HTTP; leave it out to turn it off',
    );
  }
  return parseListener(plain, ADMIN_PORT);
}

function parseSocketPath(path: string): { path: string } {
  // A socket's path is printed and logged, and this is what remains of unix://user:password@/path.
  if (/^[^/]*:.*@\//s.test(path)) throw new BadValue("a Unix socket's path takes no credentials");
  if (path === '' || Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
    throw new BadValue(`a Unix socket's path must be 1 to ${MAX_SOCKET_PATH_BYTES} bytes long`);
  }
  return { path };
}

function parseUrlOrAddress(text: string, defaultPort: number): Endpoint {
  const url = /^([a-z][a-z\d+.-]*):\/\/(?:(.*)@)?([^/?#]*)(.*)$/is.exec(text);
  if (!url) {
    if (text.includes('@')) {
      throw new BadValue('credentials need a whole URL, as in redis://user:password@host:port');
    }
    return { address: parseAddress(text, defaultPort) };
  }
  const [, scheme = '', userInfo = '', hostAndPort = '', rest = ''] = url;
  if (!/^rediss?$/i.test(scheme)) throw new BadValue('a URL must start with redis:// or rediss://');
  // Lists are split at commas. If a URL was split at a comma in its password, what looks like the
  // port here is the start of that password.
  if (hostAndPort.startsWith(':')) {
    throw new BadValue('the URL has no host; write a comma in its password as %2C');
  }
  const [username = '', ...password] = userInfo.split(':');
  return {
    address: parseAddress(hostAndPort, defaultPort),
    username: percentDecode(username),
    password: percentDecode(password.join(':')),
    db: parseDatabase(rest),
    ...(/^rediss$/i.test(scheme) && { tls: true }),
  };
}

function percentDecode(text: string): string | undefined {
  try {
    return text === '' ? undefined : decodeURIComponent(text);
  } catch {
    throw new BadValue("the URL's credentials are not percent-encoded; write % as %25");
  }
}

function parseDatabase(afterPort: string): number | undefined {
  if (afterPort === '' || afterPort === '/') return undefined;
  const db = Number(/^\/(\d+)\/?$/.exec(afterPort)?.[1]);
  if (db <= MAX_DATABASE) return db;
  throw new BadValue("only a database number may follow a URL's port, as in redis://host:6379/2");
}

function parseAddress(text: string, defaultPort: number): Address {
  // `::1:6379` is a valid IPv6 address, but more likely means `[::1]:6379`.
  if (/:.*:/.test(text) && isIPv6(text) && !isIPv6(/^(.*):\d{4}$/.exec(text)?.[1] ?? '')) {
    return { host: text, port: defaultPort };
  }
  const parts = /^(?:\[(.*)\]|([^:\s]*))(?::(\S*))?$/.exec(text);
  if (!parts) throw new BadValue('must be written as host, host:port or [IPv6]:port');
  const [, bracketed, plain = '', port] = parts;
  if (port?.includes(':')) {
    throw new BadValue('has more than one colon; write host:port, or IPv6 as "[::1]:6379"');
  }
  if (bracketed === undefined ? !isHost(plain) : !isIPv6(bracketed)) {
    throw new BadValue('needs a valid host name or IP address, as in 10.0.0.1:' + defaultPort);
  }
  return { host: bracketed ?? plain, port: port === undefined ? defaultPort : parsePort(port) };
}

function isHost(text: string): boolean {
  // A resolver would read `26379` or `10.0.1` as an IPv4 address in inet_aton's short notation.
  if (/^[\d.]*$/.test(text)) return isIP(text) !== 0;
  return /^[\p{L}\d_][\p{L}\d_-]*(\.[\p{L}\d_-]+)*\.?$/u.test(text);
}

function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > MAX_PORT) throw badPort(text);
  return Number(text);
}

function badPort(text: string): BadValue {
  const port = /^-?\d{1,6}$/.test(text) ? `port ${text}` : 'the port';
  return new BadValue(`${port} is not a number from 1 to ${MAX_PORT}`);
}
