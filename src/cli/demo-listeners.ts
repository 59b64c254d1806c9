// Chooses the demo's pinned database and further listeners, and writes the part of its guide that
// shows them.

import type { Config } from '../config/config.js';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../io/address.js';
import type { Proxy } from '../proxy.js';
import { formatEndpoint, type Endpoint } from '../server/bind.js';

export const PINNED_DB = 1;
const MASTER_NAME = 'mymaster';

/**
 * The system picks the ports. So they cannot clash with a real sentinel, with the demo's own nodes,
 * or with the `--listen` of a second demo. A demo that was told to use a Unix socket gets none.
 */
export function listenersBeside(main: Endpoint, hasPin: boolean): Config['listeners'] {
  if ('path' in main) return [];
  const listen = formatAddress({ host: main.host, port: 0 });
  return [
    ...(hasPin ? [{ listen, db: PINNED_DB }] : []),
    { listen, mode: 'sentinel', masterName: MASTER_NAME },
    { listen, mode: 'cluster' },
  ];
}

/** `cliFor` gives the redis-cli command that reaches an address. */
export function listenerGuide(
  { pins: [pin], listeners }: Settings,
  { address, listenerAddresses }: Proxy,
  cliFor: (target: Endpoint) => string,
): string[] {
  const addressOf = (mode: string): Endpoint | undefined =>
    listenerAddresses[listeners.findIndex((it) => it.mode === mode)];
  const [pinned, sentinel, cluster] = ['standalone', 'sentinel', 'cluster'].map(addressOf);
  const paragraphs: string[] = [];
  if (pin !== undefined) {
    const viaPin = pinned ? cliFor(pinned) : `${cliFor(address)} -n ${PINNED_DB}`;
    const port = pinned
      ? `\nThe clients of ${formatEndpoint(pinned)} see it as their database 0`
      : '';
    paragraphs.push(
      `Database ${PINNED_DB} is pinned to ${pin.shard}, so any keys work together there, as a job queue needs${port && '.'}${port}:

  ${viaPin} rpush todo job-1
  ${viaPin} rpoplpush todo working`,
    );
  }
  if (sentinel && cluster) {
    paragraphs.push(
      `A client that is set up for Sentinel can use ${formatEndpoint(sentinel)}, with the master name
${MASTER_NAME}. One that is set up for Redis Cluster can use ${formatEndpoint(cluster)}:

  ${cliFor(sentinel)} sentinel get-master-addr-by-name ${MASTER_NAME}
  ${cliFor(cluster)} cluster nodes
  ${cliFor(cluster)} -c get a`,
    );
  }
  return paragraphs;
}
