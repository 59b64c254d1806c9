// Finds pins, and databases of listeners and users, that cannot work with the other settings.

import { describePin } from '../placement/pins.js';
import type { Problem } from './problem.js';
import type { Settings } from './settings.js';
import { nearestWord } from './spelling.js';

/** Says why the proxy cannot use this database, or returns null if it can. */
export function whyUnusable(db: number | undefined, { cluster, backend }: Settings): string | null {
  if (db === undefined) return null;
  if (cluster.length > 0 && db !== 0)
    return 'must be 0 with cluster: Redis Cluster has no other database';
  if (backend.db === 0 || db === backend.db) return null;
  return `is outside this fleet, which backend.db keeps to database ${backend.db}; remove backend.db`;
}

export function* pinConflicts(settings: Settings): Generator<Problem> {
  const { pins, shards, cluster, auth } = settings;
  for (const [i, { db }] of auth.users.entries()) {
    const cause = whyUnusable(db, settings);
    if (cause !== null) yield { path: ['auth', 'users', i, 'db'], cause };
  }
  if (cluster.length > 0 && pins.length > 0) {
    const cause =
      'cannot be used with cluster: Redis Cluster places keys itself, by slot and hash tag; ' +
      'use hash tags, or shards under Sentinel';
    yield { path: ['pins'], cause };
    return;
  }
  const names = shards.map(({ name }) => name);
  for (const [i, pin] of pins.entries()) {
    if (!names.includes(pin.shard)) {
      const nearest = nearestWord(pin.shard, names);
      const hint = nearest ? `did you mean ${nearest}?` : 'name one of shards';
      yield { path: ['pins', i, 'shard'], cause: `no such shard; ${hint}` };
    }
    if (pins.slice(0, i).some(({ db, prefix }) => db === pin.db && prefix === pin.prefix))
      yield { path: ['pins', i], cause: `${describePin(pin)} is pinned twice` };
    const cause = whyUnusable(pin.db, settings);
    if (cause !== null) yield { path: ['pins', i, 'db'], cause };
  }
}
