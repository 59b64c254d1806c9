// Undoes all that a client's commands have built up: for RESET, and when it leaves.

import { simple } from '../../resp/encode.js';
import type { Client } from '../client.js';
import type { Handler } from '../command.js';
import type { Scope } from '../scope.js';
import { endTransaction } from './transaction.js';
import { moveToLane } from './tracking.js';

/** Resolves once the masters have dropped the subscriptions that nobody else has. */
export async function release(client: Client, scope: Scope): Promise<void> {
  client.block?.cancel();
  client.stream?.close();
  endTransaction(client);
  scope.monitors.delete(client);
  client.tracking?.end();
  await client.subscriptions?.dropAll();
}

export const reset: Handler = async (_command, _args, client, scope) => {
  const { backend } = scope.settings;
  await release(client, scope);
  await moveToLane(client, scope, 2, backend.db, []);
  client.name = null;
  if (client.replyMode === 'off') client.replyMode = 'on';
  client.user = scope.users.anonymous;
  client.reply(simple('RESET'));
};
