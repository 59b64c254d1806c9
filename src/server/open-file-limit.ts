// Works out how many clients fit under the process's limit on open files.

import { readFileSync } from 'node:fs';

/** The file descriptors that are reserved for Node itself, the log and the sentinels. */
const RESERVED = 64;
/**
 * The file descriptors that are reserved for each shard's probes, shared links and link recovery.
 * Without those, the proxy could not follow a failover.
 */
const RESERVED_PER_SHARD = 8;

/** Returns the number of clients that fit, or Infinity if the system does not report its limit. */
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
