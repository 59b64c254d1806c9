// Brings new settings into a running proxy.

import { isDeepStrictEqual } from 'node:util';
import { findConflicts } from './conflicts.js';
import { ConfigError } from './problem.js';
import { SECTIONS, SETTING_NAMES } from './schema.js';
import type { Settings } from './settings.js';

/** They decide where keys are found, or are built into open sockets. */
const FIXED = [
  ...['listen', 'admin', 'socketMode', 'sentinels', 'shards', 'cluster', 'placement', 'hashTags'],
  ...[
    'addressMap',
    'allowDisagreement',
    'writes.ack',
    'backend.db',
    'backend.linksPerNode',
    'backend.tls',
    'sentinel.tls',
    'log.format',
  ],
];
/** They may be replaced, but neither added nor removed. */
const FIXED_PRESENCE = ['tls.certFile', 'tls.keyFile', 'tls.clientCaFile'];

type Tree = Record<string, Record<string, unknown>>;

function valueOf(settings: Settings, name: string): unknown {
  const [section, key] = name.split('.') as [string, string?];
  const value = (settings as unknown as Tree)[section];
  return key === undefined ? value : value![key];
}

function needsRestart(name: string, before: unknown, after: unknown): boolean {
  if (FIXED_PRESENCE.includes(name)) return (before === undefined) !== (after === undefined);
  return FIXED.includes(name) && !isDeepStrictEqual(before, after);
}

/** A copy whose sections `applyReload` may change. */
export function liveCopy(settings: Settings): Settings {
  const sections = SECTIONS.map((name) => [name, { ...(valueOf(settings, name) as object) }]);
  return { ...settings, ...(Object.fromEntries(sections) as object) };
}

function assign(target: Settings, source: Settings, names: readonly string[]): void {
  for (const name of names) {
    const [section, key] = name.split('.') as [string, string];
    (target as unknown as Tree)[section]![key] = valueOf(source, name);
  }
}

/**
 * Changes the sections of `live` in place, so that whoever holds one sees it. Returns the settings
 * that differ and were left alone. Throws a `ConfigError`, with nothing changed, if the mix is bad.
 */
export function applyReload(live: Settings, next: Settings): string[] {
  const ignored = SETTING_NAMES.filter((it) =>
    needsRestart(it, valueOf(live, it), valueOf(next, it)),
  );
  const taken = SETTING_NAMES.filter((name) => !FIXED.includes(name) && !ignored.includes(name));
  const trial = liveCopy(live);
  assign(trial, next, taken);
  const conflicts = findConflicts(trial);
  if (conflicts.length > 0) throw new ConfigError(conflicts);
  assign(live, next, taken);
  return ignored;
}
