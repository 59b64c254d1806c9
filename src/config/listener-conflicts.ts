// Finds the keys of a listener that cannot work with its mode or with the other settings.

import { isIPv6 } from 'node:net';
import { isLoopback, isWildcard } from '../io/address.js';
import type { ListenerSettings } from './listener-entry.js';
import { whyUnusable } from './pin-conflicts.js';
import type { Problem } from './problem.js';
import type { Settings } from './settings.js';

/** Says why some clients of a sentinel could not reach `listen` at any address that it knows. */
function whyUnreachable(sentinel: Settings['listen'], master: Settings['listen']): string | null {
  if ('path' in sentinel || 'path' in master || isLoopback(sentinel.host)) return null;
  if (isLoopback(master.host))
    return `takes clients from other machines, which cannot reach listen on ${master.host}`;
  if (isIPv6(sentinel.host) && master.host === '0.0.0.0')
    return 'takes IPv6 clients, which cannot reach listen on 0.0.0.0';
  return null;
}

function* conflictsOf(listener: ListenerSettings, settings: Settings): Generator<[string, string]> {
  const { mode, listen, announce } = listener;
  const unusable = whyUnusable(listener.db, settings);
  if (unusable !== null) yield ['db', unusable];
  if (mode !== 'sentinel' && listener.masterName !== undefined)
    yield ['masterName', 'is for a sentinel; add mode: sentinel'];
  if (mode === 'standalone') {
    if (announce !== undefined) yield ['announce', 'is for mode: sentinel or mode: cluster'];
    return;
  }
  for (const key of mode === 'sentinel' ? (['db', 'transactions'] as const) : []) {
    if (listener[key] === undefined) continue;
    yield [
      key,
      'has no effect on a sentinel, which serves no data; put it on another listener, and announce that one',
    ];
  }
  const named = mode === 'sentinel' ? settings.listen : listen;
  if (announce?.port === undefined && 'path' in named)
    yield ['announce', 'needs a host and a port, because clients cannot be sent to a Unix socket'];
  if (announce !== undefined && isWildcard(announce.host))
    yield ['announce', `must be an address that clients can connect to, not ${announce.host}`];
  const needsRoute = mode === 'sentinel' && announce === undefined;
  const unreachable = needsRoute ? whyUnreachable(listen, settings.listen) : null;
  if (unreachable !== null)
    yield ['listen', `${unreachable}; bind both to the same host, or set announce`];
}

/**
 * Finds the cluster listeners on which keys with one hash tag may be on different shards. A proxy
 * can serve with these, since an application that never uses keys together does not notice.
 */
export function listenersWithoutHashTags(settings: Settings): Problem[] {
  const { listeners, hashTags, hashTagDelimiters, shards, pins, backend } = settings;
  const keepsBraces = hashTags && hashTagDelimiters === undefined;
  if (keepsBraces || shards.filter(({ weight }) => weight > 0).length < 2) return [];
  const [fault, cure] = hashTags
    ? ['hashTagDelimiters is not "{}"', 'without hashTagDelimiters']
    : ['hashTags is off', 'with hashTags'];
  const cause =
    `cluster clients use keys with one hash tag together, but ${fault}, so they would get ` +
    `CROSSSLOT; pin this listener's db to one shard, or reshard to a layout ${cure}`;
  return listeners.flatMap(({ mode, db = backend.db }, i) =>
    mode === 'cluster' && !pins.some((pin) => pin.db === db)
      ? { path: ['listeners', i, 'mode'], cause }
      : [],
  );
}

export function listenerConflicts(settings: Settings): Problem[] {
  return settings.listeners.flatMap((listener, i) =>
    [...conflictsOf(listener, settings)].map(([key, cause]) => ({
      path: ['listeners', i, key],
      cause,
    })),
  );
}
