// Prepares the shards that a new layout adds. They get the subscriptions, scripts and tracking that
// this proxy's clients expect every shard to have.

import { setTimeout as sleep } from 'node:timers/promises';
import { PREPARE_SHARDS_MS } from '../../shard/fence-timing.js';
import { Caller } from '../../shard/request.js';
import { askMasterRaw } from '../../shard/send-and-await.js';
import type { Shard } from '../../shard/shard.js';
import type { ProxyContext } from '../routing/context.js';

const POLL_MS = 5;

async function prepareShard(
  shard: Shard,
  { hub, scripts, profiles, settings }: ProxyContext,
): Promise<void> {
  hub.listenTo(shard);
  const caller = new Caller(0, profiles.of(0, 2, settings.backend.db));
  // Redis cannot list its scripts, so a reshard cannot copy them. Each proxy loads those that it
  // knows, so that an EVALSHA through another proxy finds them too.
  const loads = scripts.all.map(({ words }) => words);
  await Promise.all([['PING'], ...loads].map((words) => askMasterRaw(shard, caller, words)));
  for (let waited = 0; waited < PREPARE_SHARDS_MS; waited += POLL_MS) {
    if (shard.replicas.every(({ probe }) => probe.health.kind !== 'unknown')) break;
    await sleep(POLL_MS);
  }
  for (const words of loads) shard.tellReplicas(words);
  if (hub.hasTopics) await hub.catchUp();
}

/**
 * Resolves when the shards are prepared, or after PREPARE_SHARDS_MS. A shard that is slower than
 * that is still given everything once it answers.
 */
export async function prepareNewShards(
  newShards: readonly Shard[],
  proxy: ProxyContext,
): Promise<void> {
  if (newShards.length === 0) return;
  const caches = [...proxy.clients.values()].flatMap(
    ({ tracking }) => tracking?.extendToNewShards() ?? [],
  );
  await Promise.race([
    Promise.all([...caches, ...newShards.map((shard) => prepareShard(shard, proxy))]),
    sleep(PREPARE_SHARDS_MS, undefined, { ref: false }),
  ]);
}
