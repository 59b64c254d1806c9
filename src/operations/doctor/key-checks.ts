// Runs the checks on sampled keys. Those that a changed pin explains are left out of the others,
// which they would mislead. No I/O.

import type { Settings } from '../../config/settings.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { Finding } from './finding.js';
import { frameworkFindings } from './framework-findings.js';
import { FRAMEWORKS, textOf, WELL_KNOWN_KEYS } from './frameworks.js';
import { keyFindings } from './key-findings.js';
import { findPinChanges, keysOutside } from './pin-changes.js';
import { pinChangeFinding } from './pin-findings.js';
import type { SampledKey, Search } from './sample-keys.js';
import type { ShardFacts } from './shard-facts.js';
import { followedLayout, pinFinder, storedKeysOf } from './stored-keys.js';
import { unusedFindings } from './unused-master-findings.js';
import type { UnusedMaster } from './unused-masters.js';

const DEFAULT_DATABASES = 16;

/** Seeks the keys of prefix pins and of frameworks. With one shard, neither matters. */
export function searchFor(snapshot: FleetSnapshot): Search | undefined {
  if (snapshot.shards.length === 1) return undefined;
  const pinOf = pinFinder(followedLayout(snapshot).pins.filter(({ db }) => db === undefined));
  return {
    names: WELL_KNOWN_KEYS,
    kindOf(key) {
      const text = textOf(key);
      const framework = FRAMEWORKS.find(({ keys }) => keys.test(text));
      return framework?.name ?? pinOf(0, key)?.prefix ?? null;
    },
  };
}

function databaseCountOf(shards: readonly (ShardFacts | null)[]): number {
  return Math.min(...shards.map((it) => Number(it?.master.config.databases ?? DEFAULT_DATABASES)));
}

/** `samples` and `shards` have an entry for each of the snapshot's shards. */
export function checkKeys(
  snapshot: FleetSnapshot,
  settings: Settings,
  samples: readonly (readonly SampledKey[])[],
  unused: readonly UnusedMaster[],
  shards: readonly (ShardFacts | null)[],
): Finding[] {
  const { db } = settings.backend;
  const all = storedKeysOf(snapshot, samples);
  // A layout record overrides the file, so with one, no change to the file can have hidden a key.
  const changes = snapshot.record === null ? findPinChanges(all, snapshot.file, db) : [];
  const keys = keysOutside(all, changes);
  const databases = { withKeys: new Set(all.map((it) => it.db)), count: databaseCountOf(shards) };
  return [
    ...unusedFindings(snapshot, keys, unused, db),
    ...keyFindings(snapshot, keys),
    ...changes.map(pinChangeFinding),
    ...frameworkFindings(snapshot, keys, settings, databases),
  ];
}
