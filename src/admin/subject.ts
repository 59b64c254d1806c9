// The running proxy, as far as its admin address may look into it.

import type { Users } from '../commands/access/users.js';
import type { Sampler } from '../commands/sampler.js';
import type { Catalog } from '../commands/table/catalog.js';
import type { Settings } from '../config/settings.js';
import type { Follower } from '../layout/follower.js';
import type { Patrol } from '../layout/patrol.js';
import type { Clients } from '../server/clients.js';

export interface Subject {
  readonly settings: Settings;
  readonly follower: Pick<Follower, 'layout' | 'isFileStale'>;
  readonly patrol: Pick<Patrol, 'disagreeingProxies' | 'progress'>;
  readonly clients: Pick<Clients, 'count' | 'counters' | 'bufferedBytes'>;
  readonly catalog: Pick<Catalog, 'table'>;
  readonly borrowing: { readonly count: number };
  readonly users: Users;
  readonly sampler: Sampler;
  /** Why it should get no clients just now, or null. */
  unreadiness(): string | null;
}
