// Gives a master the delay before a full sync that Redis 7 has by default. The local fleet has none, so
// its replicas could copy a master that restarts empty before any proxy had replaced it.

import type { LocalNode } from '../../../src/operations/local-fleet/fleet.js';

export const SYNC_DELAY_SECONDS = 5;

/** The setting is written to the node's file, so that it holds after a restart. */
export async function setSyncDelay(node: LocalNode, seconds: number): Promise<void> {
  await node.call('CONFIG', 'SET', 'repl-diskless-sync', seconds > 0 ? 'yes' : 'no');
  await node.call('CONFIG', 'SET', 'repl-diskless-sync-delay', seconds);
  await node.call('CONFIG', 'REWRITE');
}
