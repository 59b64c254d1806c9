// Moves a client on to the layout that the proxy has adopted.

import type { Client, ProxyContext } from '../routing/context.js';
import { replan } from '../routing/transaction-queue.js';

/** Switches a client to the current layout. The client must have no unanswered commands. */
export function switchToCurrentLayout(client: Client, proxy: ProxyContext): void {
  client.caller.version = proxy.router.version;
  client.plainStages = null;
  // The dedicated link that held the client's WATCH was closed with the old layout.
  if (client.watch && client.watch.epoch !== proxy.router.epoch) client.watch.isInvalid = true;
  if (client.transaction !== null) replan(client, proxy);
}
