// The running proxy, as far as its admin address may look into it.

import type { Users } from '../commands/acl/users.js';
import type { KeySampler } from '../commands/services/key-sampler.js';
import type { Catalog } from '../commands/spec/catalog.js';
import type { Settings } from '../config/settings.js';
import type { LayoutWatcher } from '../fleet/layout-watcher.js';
import type { LayoutMonitor } from '../fleet/layout-monitor.js';
import type { Clients } from '../server/clients.js';

export interface AdminSources {
  readonly settings: Settings;
  readonly layoutWatcher: Pick<LayoutWatcher, 'router' | 'isFileStale'>;
  readonly layoutMonitor: Pick<LayoutMonitor, 'disagreeingProxies' | 'progress'>;
  readonly clients: Pick<Clients, 'count' | 'counters' | 'bufferedBytes'>;
  readonly catalog: Pick<Catalog, 'table'>;
  readonly dedicatedLinkLimit: { readonly count: number };
  readonly users: Users;
  readonly sampler: KeySampler;
  /** Why it should get no clients just now, or null. */
  unreadiness(): string | null;
}
