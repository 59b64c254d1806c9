// Finds out whether a master is stuck in a script. The shared links cannot show that, because their
// commands wait behind the script.

import { setTimeout as sleep } from 'node:timers/promises';
import { command } from '../../resp/encode.js';
import { CONTROL_PROFILE } from '../../shard/link/link-profile.js';
import { askMastersDirectly } from '../../shard/send-and-await.js';
import type { Shard } from '../../shard/shard.js';

const PING = command(['PING']);
const MAX_WAIT_MS = 250;

/** The check that is under way for each shard. Clients that ask at the same time share it. */
const checks = new WeakMap<Shard, Promise<Buffer | null>>();
const lastFoundBusy = new WeakSet<Shard>();

export function mayBeBusy(shard: Shard): boolean {
  return shard.mayBeBusy || lastFoundBusy.has(shard);
}

async function check(shard: Shard): Promise<Buffer | null> {
  const [reply] = (await askMastersDirectly(PING, CONTROL_PROFILE, [shard])) as [Buffer];
  checks.delete(shard);
  lastFoundBusy.delete(shard);
  if (reply.toString('latin1', 0, 6) !== '-BUSY ') return null;
  lastFoundBusy.add(shard);
  return reply;
}

/** Resolves with the master's BUSY error, or with null if it gives none within MAX_WAIT_MS. */
export function busyErrorOf(shard: Shard): Promise<Buffer | null> {
  if (!checks.has(shard)) checks.set(shard, check(shard));
  return Promise.race([checks.get(shard)!, sleep(MAX_WAIT_MS, null, { ref: false })]);
}
