// Waits for replicas to reach their master's offset. It only reads.

import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress, type Address } from '../../io/address.js';
import type { FleetConnections } from '../fleet-connections.js';
import { pollUntil } from './poll-until.js';

/** Waits until every possible successor has the master's present offset, and returns that. */
export async function catchUp(
  connections: FleetConnections,
  { master, successors }: { master: Address; successors: readonly Address[] },
  ms: number,
  signal?: AbortSignal,
): Promise<number> {
  const { id, offset } = await connections.replicationOf(master);
  let behind = '';
  const hasCaughtUp = await pollUntil(ms, async () => {
    signal?.throwIfAborted();
    for (const address of successors) {
      // A replica that has frozen must not keep the master paused for a whole command timeout.
      const replica = await Promise.race([
        connections.replicationOf(address).catch(() => null),
        sleep(ms, null, { ref: false }),
      ]);
      if (replica?.id === id && replica.offset >= offset) continue;
      const gap =
        replica?.id === id ? `is ${offset - replica.offset} bytes behind` : 'is not following';
      behind = `${formatAddress(address)} ${gap}`;
      return false;
    }
    return true;
  });
  if (!hasCaughtUp) throw new Error(`the replica did not catch up within ${ms} ms: ${behind}`);
  return offset;
}
