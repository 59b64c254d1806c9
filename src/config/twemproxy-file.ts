// Recognises twemproxy's config file, whose top-level keys are the names of pools.

import { isMapping } from './fields.js';

/** A pool has `servers` beside `listen` or `redis`, which no section of a Keelway config has. */
export function isTwemproxyFile(raw: unknown): boolean {
  const isPool = (it: unknown): boolean =>
    isMapping(it) && 'servers' in it && ('listen' in it || 'redis' in it);
  return isMapping(raw) && Object.values(raw).some(isPool);
}
