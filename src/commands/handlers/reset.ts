// RESET, and the release of a client's state, which also happens when the client disconnects.

import { simple } from '../../resp/encode.js';
import type { Client, Handler, ProxyContext } from '../routing/context.js';
import { endTransaction } from '../routing/transaction-queue.js';
import { changeLinkProfile } from './client-tracking.js';

/**
 * Ends all of a client's modes. Resolves once the masters have dropped the subscriptions that no
 * other client has.
 */
export async function release(client: Client, proxy: ProxyContext): Promise<void> {
  client.blocking?.cancel();
  client.stream?.close();
  endTransaction(client);
  proxy.monitors.delete(client);
  proxy.maintenance.remove(client);
  client.tracking?.end();
  await client.subscriptions?.dropAll();
}

export const reset: Handler = async (_command, _args, client, proxy) => {
  await release(client, proxy);
  await changeLinkProfile(client, proxy, 2, client.listener.db ?? 0, []);
  client.name = null;
  if (client.replyMode === 'off') client.replyMode = 'on';
  client.user = proxy.users.anonymous;
  client.reply(simple('RESET'));
};
