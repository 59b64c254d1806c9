// Reads one entry of a twemproxy pool's `servers`. No error repeats the text, which may hold a secret.

import { BadValue } from '../../config/problem.js';
import { formatAddress, isSocketPath } from '../../io/address.js';
import { unnamedServerName } from '../../placement/twemproxy.js';

export interface Server {
  /** The name that twemproxy sorts and hashes, whether or not the file gives one. */
  readonly name: string;
  readonly isNamed: boolean;
  readonly weight: number;
  /** The address as Keelway writes it. */
  readonly address: string;
}

// Twemproxy reads a line from its end, so a host may have colons, as an IPv6 address does.
const ON_TCP = /^(?<host>.+):(?<port>\d+):(?<weight>\d+)$/;
const ON_SOCKET = /^(?<host>.+):(?<weight>\d+)$/;

export function parseServer(line: string): Server {
  const [, head = line, name] = /^(.*) ([^ ]+)$/.exec(line) ?? [];
  const {
    host,
    port = '0',
    weight,
  } = (isSocketPath(head) ? ON_SOCKET : ON_TCP).exec(head)?.groups ?? {};
  if (host === undefined) {
    throw new BadValue('must be "host:port:weight" or "/path:weight", and may end with a name');
  }
  if (Number(weight) === 0) throw new BadValue('has weight 0, which twemproxy refuses');
  if (Number(weight) >= 2 ** 31) throw new BadValue('has a weight that twemproxy cannot read');
  return {
    name: name ?? unnamedServerName(host, port),
    isNamed: name !== undefined,
    weight: Number(weight),
    address: formatAddress({ host, port: Number(port) }),
  };
}
