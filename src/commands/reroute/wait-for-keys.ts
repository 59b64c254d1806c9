// Waits while a reshard moves the keys that a client's command needs.

import type { Router } from '../../fleet/router.js';
import { ShardError } from '../../migration/async-link.js';
import { error } from '../../resp/encode.js';
import { ROUTINE_WAIT_MS } from '../../shard/connection-state.js';
import { ABANDONED, masterDown } from '../../shard/errors.js';
import type { Caller } from '../../shard/request.js';

/** Resolves with null once the keys have arrived, or else with the error to reply with. */
export async function waitForArrival(
  arrival: Promise<unknown> | null,
  { connection }: Caller,
  { shards }: Router,
): Promise<Buffer | null> {
  if (arrival === null) return null;
  const startedAt = performance.now();
  const timer = setTimeout(() => connection.owner?.watchForHangUp(), ROUTINE_WAIT_MS);
  const failure = await arrival.then(
    () => null,
    (cause: Error) =>
      cause instanceof ShardError
        ? masterDown(cause.endpoint.context.name, `a key cannot be moved: ${cause.reason}`)
        : error(`MASTERDOWN a key cannot be moved: ${cause.message}; the command did not run`),
  );
  clearTimeout(timer);
  // Keys cannot move while either shard lacks a master. So a long wait during an outage counts as a
  // hold, and the command is dropped if its client has given up.
  const wasHeld =
    performance.now() - startedAt >= ROUTINE_WAIT_MS &&
    shards.some((shard) => shard.hadOutageSince(startedAt));
  return (wasHeld || connection.hasGivenUp) && connection.abandonsWait() ? ABANDONED : failure;
}
