// Lists the parts of a running proxy that the admin server reads.

import type { AclLog } from '../commands/acl/acl-log.js';
import type { Users } from '../commands/acl/users.js';
import type { KeySampler } from '../commands/services/key-sampler.js';
import type { SlowLog } from '../commands/services/slow-log.js';
import type { Catalog } from '../commands/spec/catalog.js';
import type { Settings } from '../config/settings.js';
import type { HiddenKeyCheck } from '../fleet/hidden-key-check.js';
import type { LayoutMonitor } from '../fleet/layout-monitor.js';
import type { LayoutWatcher } from '../fleet/layout-watcher.js';
import type { Clients } from '../server/clients.js';
import type { CacheMemory } from '../shard/cache/cache-memory.js';

export interface AdminSources {
  readonly settings: Settings;
  readonly layoutWatcher: Pick<LayoutWatcher, 'router' | 'isFileStale'>;
  readonly layoutMonitor: Pick<LayoutMonitor, 'disagreeingProxies' | 'progress'>;
  readonly hiddenKeyCheck: Pick<HiddenKeyCheck, 'hiddenKeys'>;
  readonly clients: Pick<Clients, 'count' | 'counters' | 'refusals' | 'bufferedBytes'>;
  readonly catalog: Pick<Catalog, 'table'>;
  readonly dedicatedLinkLimit: { readonly count: number };
  /** The near cache's memory and counters, or null if it is off. */
  readonly cache: CacheMemory | null;
  readonly users: Users;
  readonly aclLog: Pick<AclLog, 'failedLogins'>;
  readonly slowLog: Pick<SlowLog, 'entries' | 'latencyByCommand'>;
  readonly reloads: { readonly failures: number; readonly hasLastFailed: boolean };
  readonly sampler: KeySampler;
  /** Returns why the proxy should not be given clients now, or null if it is ready. */
  notReadyReason(): string | null;
}
