// Builds a healthy node's replication state, which tests of decisions then vary.

import type { Replication } from '../../src/shard/link/node-state.js';

export function replication(changes: Partial<Replication> = {}): Replication {
  return {
    id: 'current',
    offset: 500,
    formerId: '',
    divergedAt: -2,
    backlog: { firstByte: 1, size: 1024 * 1024 },
    isLinkUp: true,
    isSyncing: false,
    priority: 100,
    linkDownSeconds: -1,
    followers: [],
    ...changes,
  };
}
