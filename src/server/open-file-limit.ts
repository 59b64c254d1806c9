// How many clients fit under the process's limit on open files.

import { readFileSync } from 'node:fs';

/** For Node itself, the log and the sentinels. */
const RESERVED = 64;
/** For a shard's probes, shared links and inquests, without which no failover could be followed. */
const RESERVED_PER_SHARD = 8;

/** Infinity where the system does not say. */
export function roomForClients(shards: number): number {
  let text: string;
  try {
    text = readFileSync('/proc/self/limits', 'latin1');
  } catch {
    return Infinity;
  }
  const limit = Number(/^Max open files +(\d+)/m.exec(text)?.[1] ?? Infinity);
  return Math.max(limit - RESERVED - RESERVED_PER_SHARD * shards, Math.floor(limit / 4));
}
