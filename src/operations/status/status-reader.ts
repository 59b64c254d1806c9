// Chooses the shards that `keelway status` looks at: the listed ones, or else the sentinels' masters.

import type { Settings } from '../../config/settings.js';
import { withConnections } from './connection-set.js';
import { findMasterNames } from './discovery.js';
import { readStatus, type Status } from './status.js';

/** The masters are looked up once, so that `--watch` goes on while no sentinel answers. */
export async function statusReaderFor(settings: Settings): Promise<() => Promise<Status>> {
  if (settings.shards.length > 0 || settings.cluster.length > 0) return () => readStatus(settings);
  const names = await withConnections(settings, findMasterNames);
  const shards = names.map((name) => ({ name, weight: 1 }));
  return async () => {
    const status = await readStatus({ ...settings, shards });
    return {
      ...status,
      // No file lists these shards, so none can be stale.
      layout: { ...status.layout, isFileStale: false },
      otherMasters: names.filter((name) => !status.shards.some((it) => it.name === name)),
    };
  };
}
