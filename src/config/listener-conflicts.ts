// Finds the keys of a listener that cannot work with its mode or with the other settings.

import type { ListenerSettings } from './listener-entry.js';
import { whyUnusable } from './pin-conflicts.js';
import type { Problem } from './problem.js';
import type { Settings } from './settings.js';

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
}

export function listenerConflicts(settings: Settings): Problem[] {
  return settings.listeners.flatMap((listener, i) =>
    [...conflictsOf(listener, settings)].map(([key, cause]) => ({
      path: ['listeners', i, key],
      cause,
    })),
  );
}
