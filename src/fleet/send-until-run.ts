// The one loop that sends a command again when it did not run.

import type { ConnectionState } from '../shard/connection-state.js';
import type { SendResult } from '../shard/send-result.js';
import { RedirectFollower, type FleetView } from './redirect-follower.js';

/**
 * Calls `attempt` until it has a reply. After a redirect, the loop waits as the cluster requires, and
 * the next attempt must route by `redirects.router`. If redirects outlast the hold, the result is an
 * error reply. `redirectedAt` is when the command was first redirected, if that was before this call.
 */
export async function sendUntilRun<Reply>(
  fleet: FleetView,
  connection: ConnectionState,
  attempt: (redirects: RedirectFollower) => Promise<SendResult<Reply>>,
  redirectedAt = Infinity,
): Promise<Reply | Buffer> {
  const redirects = new RedirectFollower(fleet, connection, redirectedAt);
  for (;;) {
    const result = await attempt(redirects);
    if (result.kind === 'replied') return result.reply;
    const failure = result.kind === 'redirected' ? await redirects.follow(result.reply) : null;
    if (failure !== null) return failure;
  }
}
