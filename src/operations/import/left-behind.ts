// Says what Keelway does in place of each twemproxy directive that it has no equivalent for.

import type { Pool } from './pool.js';

const NEVER_EJECTS = 'Keelway never ejects a server, and keeps trying to reach one that is down.';

const EXPLANATIONS: ReadonlyMap<string, string> = new Map([
  [
    'auto_eject_hosts',
    "Keelway never sends a shard's keys to another shard. Keys that twemproxy wrote while a server " +
      'was ejected are not found. Turn it off in twemproxy before the two run side by side.',
  ],
  ['server_retry_timeout', NEVER_EJECTS],
  ['server_failure_limit', NEVER_EJECTS],
  [
    'timeout',
    'Keelway has no limit for each request. A command waits up to failover.holdMs for a server that ' +
      'is down, and a link that stays silent for backend.timeoutMs is dropped. Both are 30 s by default.',
  ],
  [
    'server_connections',
    'One shared link to each server is usually fastest. backend.linksPerNode sets another number.',
  ],
  ['client_connections', 'Twemproxy ignores it. limits.clients sets such a limit in Keelway.'],
  ['preconnect', 'Keelway always connects to the servers when it starts.'],
  ['backlog', "Keelway has no setting for the length of its listening socket's queue."],
  ['tcpkeepalive', 'Keelway has no setting for TCP keepalive.'],
  ['reuseport', 'reusePort: true does the same, on Linux with Node 22.12 or later.'],
]);

function noteOn(key: string, value: unknown): string {
  const explanation = EXPLANATIONS.get(key);
  if (explanation !== undefined) {
    const isShowable = typeof value === 'string' && /^(true|false|\d{1,10})$/.test(value);
    return `${isShowable ? `${key}: ${value}` : key}. ${explanation}`;
  }
  // An unknown directive's value may be a secret. So may its name, if YAML cut a password in two.
  const name = /^[a-z_]{1,40}$/.test(key) && value !== null ? key : 'A directive that is not shown';
  return `${name}. Twemproxy 0.5 does not have it. If it changes where keys go, this config misses them.`;
}

/** Returns a paragraph for each directive that has an effect and is not in the imported config. */
export function leftBehind({ others }: Pool): string[] {
  return [...others]
    .filter(([key, value]) => value !== 'false' || key === 'preconnect')
    .map(([key, value]) => noteOn(key, value));
}
