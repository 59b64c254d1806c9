// Applies reloaded settings to a running proxy, except for those that need a restart.

import { isDeepStrictEqual } from 'node:util';
import { findConflicts } from './conflicts.js';
import { ConfigError } from './problem.js';
import { SECTIONS, SETTING_NAMES, SETTINGS } from './schema.js';
import type { Settings } from './settings.js';

type Tree = Record<string, Record<string, unknown>>;

function valueOf(settings: Settings, name: string): unknown {
  const [section, key] = name.split('.') as [string, string?];
  const value = (settings as unknown as Tree)[section];
  return key === undefined ? value : value![key];
}

function canApply(name: string, before: unknown, after: unknown): boolean {
  switch (SETTINGS.get(name)!.onReload) {
    case 'applies':
      return true;
    case 'applies unless added or removed':
      return (before === undefined) === (after === undefined);
    case 'needs restart':
      return false;
  }
}

/** Returns a copy whose sections `applyReload` may change. */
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
 * Changes the sections of `live` in place, so that code that holds a section sees the new values.
 * Returns the names of the changed settings that need a restart. If the new values conflict with
 * the old ones that must stay, it throws a `ConfigError` and changes nothing.
 */
export function applyReload(live: Settings, next: Settings): string[] {
  const applied = SETTING_NAMES.filter((it) => canApply(it, valueOf(live, it), valueOf(next, it)));
  const ignored = SETTING_NAMES.filter(
    (it) => !applied.includes(it) && !isDeepStrictEqual(valueOf(live, it), valueOf(next, it)),
  );
  const trial = liveCopy(live);
  assign(trial, next, applied);
  const conflicts = findConflicts(trial);
  if (conflicts.length > 0) throw new ConfigError(conflicts);
  assign(live, next, applied);
  return ignored;
}
